description: Two hours of the paper's day, with the PRNR's noise, bias and code length worked out from a receiver's hardware.
extends: paper-day
engine: fast
duration: 2 h
prn:
  receiver:
    # Esteban et al. (2011) put 1 pW of 100 pW into the code, which is an index of 0.1 rad.
    power: 100 pW
    modulation_index: 0.1 rad
    # Euringer et al. (arXiv:2302.13819) find that BPSK leaves too much phase noise in the science band, and this does not.
    pulse: manchester
    # The rest are our assumptions, since we could read no LISA design's full set. They give a code of 307 km.
    chip_rate: 1 MHz
    chips: 1024
    chips_per_bit: 32
    dpll_bandwidth: 30 kHz
    correlator_spacing: 0.5
    dll_bandwidth: 10 Hz

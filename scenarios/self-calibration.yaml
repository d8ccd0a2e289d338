description: Sub-millimetre ranges with no calibration of the PRNR's offsets, from tones of 1 kHz and the joint estimate.
extends: prn-offsets
duration: 12 h
instrument:
  tones:
    amplitude: 1 kHz
    # Every other laser passes on the tones of those that it is locked to. Link 21 sees the primary's alone.
    frequency: {12: [0.7335 Hz, 0.9165 Hz]}
fusion:
  self_calibration: true
  offset_prior: false
expect:
  all: null
  best:
    rms: {max: 1 mm}
    max_sigmas: {max: 6}
    valid_fraction: {min: 0.99}
  prn_fix:
    wrong: {max: 0}
  sbr_fix:
    wrong: {max: 0}
    refused: {max: 0}
  offset:
    sigmas: {max: 4}

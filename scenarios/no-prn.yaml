description: Ranging without the PRNR. As a sweep, the accuracy against the time since a long gap, with and without PRNR and tones.
extends: paper-day
duration: 6 h
engine: fast
prn:
  enabled: false
instrument:
  tones:
    frequency: {12: [0.7335 Hz, 0.9165 Hz]}  # those of self-calibration
validation:
  tdi: false
expect:
  all: null
  best:
    max_sigmas: {max: 6}
    valid_fraction: {min: 0.95}
  sbr_fix:
    wrong: {max: 0}
sweep:
  trials: 10
  vary:
    duration: [5 min, 10 min, 20 min, 45 min, 90 min, 3 h, 6 h, 12 h]
    prn.enabled: [true, false]
    instrument.tones.amplitude: [0 Hz, 1 kHz]

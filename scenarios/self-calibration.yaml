description: Sub-millimetre ranges with no calibration of the PRNR's offsets, from tones of 1 kHz and the joint estimate.
extends: prn-offsets
duration: 12 h
instrument:
  tones:
    amplitude: 1 kHz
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

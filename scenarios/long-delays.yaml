description: Electronic delays of hundreds of metres, which leave laser noise in TDI unless stage 1 undoes them.
extends: paper-day
duration: 2 h
onboard:
  constituents:
    cable_qpr_to_backend: {12: 60 m, 23: 400 m, 31: 150 m, 13: 320 m, 32: 90 m, 21: 250 m}
expect:
  all: null
  best:
    rms: {max: 1 mm}
  x2:
    best: {max: 1.1}

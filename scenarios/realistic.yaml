description: A day with changing on-board delays, calibration errors, and moderate noise that fusion is not told of.
extends: onboard-delays
duration: 1 day
calibration:
  errors: {prn_offset: 5 mm, sbr_offset: 1 mm}
unmodelled:
  prnr:
    - {kind: gauss_markov, size: 5 cm, time: 60 s}  # multipath
    - {kind: power_law, size: 2 cm, time: 1 h}
    - {kind: periodic, size: 2 cm, time: 100 min}  # a thermal cycle
    - {kind: beatnote, size: 5 mm}  # code interference
    - {kind: heavy_tails, size: 15 cm}
    - {kind: burst, size: 3 m, at: 20 min, duration: 2 min, links: [23, 32]}
  understated: {ranging: 1.5, modulation: 2}
expect:
  all: null
  best:
    rms: {max: 3 cm}
    max_sigmas: {max: 5.5}
    valid_fraction: {min: 0.98}
  prn_fix:
    wrong: {max: 0}
    doubtful: {max: 0}
  sbr_fix:
    wrong: {max: 0}

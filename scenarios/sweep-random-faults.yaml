description: "Sweep: 1000 hours, each with six random faults. No wrong integer may be trusted, and no valid sample be far off."
extends: paper-day
duration: 1 h
engine: fast
random_faults: 6
validation:
  tdi: false
expect:
  all: null
  best:
    max_sigmas: {max: 6}
  kalman_second:
    max_sigmas: {max: 6}
  prn_fix:
    wrong: {max: 0}
  sbr_fix:
    wrong: {max: 0}
sweep:
  trials: 1000

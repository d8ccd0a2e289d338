description: "Sweep: the accuracy of each estimator against the ranging noise."
extends: paper-day
duration: 2 h
engine: fast
expect:
  all: null
  sbr_fix:
    wrong: {max: 0}
sweep:
  trials: 20
  vary:
    prn.noise: [0.03 m rms, 0.1 m rms, 0.3 m rms, 1.24 m rms, 3 m rms]

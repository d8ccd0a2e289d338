description: "Sweep: the paper's algorithm and the default method on the same data, with gaps, steps, slow noise and offsets."
extends: paper-day
duration: 3 h
engine: fast
validation:
  tdi: false
expect: null  # the weaknesses are what this shows
sweep:
  trials: 16
  vary:
    unmodelled:
      - {}
      - {prnr: [{kind: step, size: 3 m, at: 1 h}]}
      - {prnr: [{kind: gauss_markov, size: 10 cm, time: 300 s}]}
      - {calibration: {prn_offset: 10 cm}}
      - {calibration: {prn_offset: 30 m}}
    faults:
      - []
      - [{kind: gap, at: 20 min, duration: 100 s, every: 20 min}]
    fusion.method: [paper, default]

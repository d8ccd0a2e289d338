description: "Sweep: the paper's 1000 datasets of 150 s, for GOR and TDIR."
extends: paper-day
duration: 150 s
engine: fast
sbr:
  anchor_interval: null
validation:
  tdi: false
expect:
  all: null
  prn_fix:
    wrong: {max: 0}
sweep:
  trials: 1000

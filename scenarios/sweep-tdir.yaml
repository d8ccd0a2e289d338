description: "Sweep: the accuracy of TDIR's offsets against the data's duration and the lock."
extends: prn-offsets
engine: fast
validation:
  tdi: false
expect:
  all: null
  sbr_fix:
    wrong: {max: 0}
sweep:
  trials: 20
  vary:
    duration: [30 min, 2 h, 8 h]
    instrument.lock: [N1-12, N4-23, six]

description: "Sweep: ambiguity success against the PRN code's length."
extends: paper-datasets
sweep:
  trials: 200
  vary:
    prn.code_length: [1 km, 3 km, 10 km, 30 km, 75 km, 180 km, 290 km, 400 km]

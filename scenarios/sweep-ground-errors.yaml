description: "Sweep: ambiguity success against the errors of the time correlations and the orbit determination."
extends: paper-datasets
sweep:
  trials: 200
  vary:
    ground.time_correlation: [0.03 ms, 0.1 ms, 0.3 ms, 1 ms, 3 ms]
    ground.position.cross_track: [50 km, 200 km]

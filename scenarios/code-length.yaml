description: "For solve and sweep: the shortest PRN code whose integers GOR gets right 99.9 % of the time, by the error of the time correlations."
extends: paper-datasets
duration: 60 s
fusion: {tdir_ambiguity: false, tdir_offsets: false, tcb: false}
expect:
  all: null
  gor:
    predicted_success: {min: 0.999}  # one failure in a thousand is too rare to count
sweep:
  trials: 100
  vary:
    ground.time_correlation: [0.03 ms, 0.1 ms, 0.3 ms, 1 ms, 3 ms]

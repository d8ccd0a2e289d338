description: A year with the paper's six PRNR offsets, fitted day by day. It stores no time series.
extends: prn-offsets
duration: 365 day
engine: fast
streaming:
  series: none
  windows_at_once: 2  # nearly twice as fast on two cores, in about 2 GB
validation:
  tdi: false

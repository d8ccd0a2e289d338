description: A year with the paper's six PRNR offsets, fitted day by day. It stores no time series.
extends: prn-offsets
duration: 365 day
engine: fast
streaming:
  series: none
validation:
  tdi: false

description: A mission's life, with repointing gaps, short gaps, a lost link, a clock jump, drifting offsets and correlated noise.
extends: paper-day
duration: 30 day
engine: fast
prn:
  offset_drifts: {23: 3 cm/day, 13: -1 cm/day}
faults:
  - {kind: gap, at: 3.3 day, duration: 3.5 h, every: 7 day}  # the antenna is repointed
  - {kind: gap, at: 5 h, duration: 100 s, every: 20 h}
  - {kind: gap, at: 18.5 day, duration: 2 day, links: [12]}
  - {kind: clock_jump, at: 11.7 day, spacecraft: 2, size: 30 m}
unmodelled:
  prnr:
    - {kind: gauss_markov, size: 5 cm, time: 60 s}  # multipath
    - {kind: periodic, size: 2 cm, time: 100 min}  # a thermal cycle
streaming:
  series: none
  windows_at_once: 2
validation:
  tdi: false
expect:
  all: null
  best:
    max_sigmas: {max: 6}
    valid_fraction: {min: 0.89}  # the gaps take 2 % of the month, and 9 % on link 12
  prn_fix:
    wrong: {max: 0}
  sbr_fix:
    wrong: {max: 0}

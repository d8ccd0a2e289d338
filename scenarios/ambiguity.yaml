description: 150 s with a 10 km code, too short for GOR. TDIR finds the integers.
extends: paper-day
duration: 150 s
prn:
  code_length: 10 km
sbr:
  anchor_interval: null  # 150 s of PRNR are seldom enough to trust an SBR fix
expect:
  all: null
  tdir:
    success: {min: 1}
    error: {min: -300 m, max: 300 m}
  prn_fix:
    wrong: {max: 0}
    doubtful: {max: 0}

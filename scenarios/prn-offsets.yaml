description: The paper's six PRNR offsets, unknown to fusion. TDIR finds them, and no SBR fix is trusted.
extends: paper-day
duration: 6 h
prn:
  offsets: {12: 160.3 m, 23: -210.2 m, 31: 137.3 m, 13: -250.3 m, 32: -188.8 m, 21: 105.1 m}
expect:
  all: null
  offset:
    sigmas: {max: 4}
    flagged: {min: 1}
  offset_paper:
    sigmas: {max: 4}
  best:
    max_sigmas: {max: 3}
  sbr_fix:
    right: {max: 0}
    wrong: {max: 0}

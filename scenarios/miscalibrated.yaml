description: A 5 m error in the PRNR offset of link 23. TDIR flags that link alone, and its SBR fix is refused.
extends: paper-day
duration: 8 h
prn:
  offsets: {23: 5 m}  # close to 40 sideband cycles, so the anchors alone might not notice
expect:
  all: null
  offset:
    flagged: {min: 1, links: [23]}
    sigmas: {max: 4}
  sbr_fix:
    right: {min: 1, links: [12, 31, 13, 32, 21]}
    refused: {min: 1, links: [23]}
    wrong: {max: 0}
  best:
    max_sigmas: {max: 5}

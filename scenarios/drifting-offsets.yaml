description: The paper's offsets, drifting by tens of metres a day. TDIR fits six constants and six drifts.
extends: prn-offsets
prn:
  offset_drifts: {12: 40 m/day, 23: -25 m/day, 31: 60 m/day, 13: -50 m/day, 32: 30 m/day, 21: -70 m/day}
expect:
  drift:
    sigmas: {max: 4}

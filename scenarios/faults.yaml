description: Gaps, outliers, a cycle slip, a clock jump and a missing RFI, in four hours.
extends: paper-day
duration: 4 h
faults:
  - {kind: gap, at: 5 min, links: [12]}
  - {kind: outliers, at: 10 min, size: 200 km}
  - {kind: outliers, at: 15 min, duration: 3 s, size: 40 m, links: [23, 31]}
  - {kind: gap, at: 20 min, duration: 80 min, links: [21]}  # hides a wrap of the code
  - {kind: gap, at: 30 min, duration: 20 min, links: [23], signals: [prnr]}
  - {kind: gap, at: 60 min, duration: 10 min, links: [31], signals: [isi_sideband]}
  - {kind: cycle_slip, at: 110 min, links: [13]}
  - {kind: gap, at: 120 min, duration: 40 s}
  - {kind: clock_jump, at: 160 min, spacecraft: 2, size: 2 ms}
  - {kind: gap, at: 200 min, duration: 20 min, links: [31, 32], signals: [rfi_carrier, rfi_sideband]}
expect:
  all: null
  best:
    within_3_sigma: {min: 0.9}
    max_sigmas: {max: 6}
    valid_fraction: {min: 0.65}
    rms: {max: 2 cm}
  prn_fix:
    wrong: {max: 0}
    doubtful: {max: 0}
  sbr_fix:
    wrong: {max: 0}

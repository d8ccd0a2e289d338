description: Every on-board delay, changing with time, beatnote frequency and amplitude, and calibrated exactly.
extends: paper-day
duration: 6 h
onboard:
  amplitude: {variation: 0.2, period: 12 h}
  constituents:  # over the defaults, which give each constituent a typical size
    bs_to_pbs: {12: 0.25 m, 21: 0.4 m, 31: {delay: 0.35 m, drift: 1 cm/day}}
    pbs_to_qpr: {23: 0.7 m, 13: {delay: 0.5 m, drift: -1 cm/day}}
    bs_to_qpr: {32: 0.5 m, 12: {drift: 1 cm/day}}
    eom_to_pbs: {13: 0.8 m, 23: {drift: 2 cm/day}}
    qpr_carrier: {per_frequency: 0.1 m/MHz}
    qpr_sideband: {per_frequency: 0.11 m/MHz}
    qpr_prn: {per_frequency: 0.12 m/MHz}
    backend_carrier: {per_frequency: -0.05 m/MHz, drift: 5 cm/day}
    backend_sideband: {per_frequency: -0.04 m/MHz, drift: 6 cm/day}
    backend_prn: {per_frequency: -0.03 m/MHz, drift: 8 cm/day}
    dpll_carrier: {per_amplitude: -1.5 m}
    dpll_sideband: {per_amplitude: -3 m}
    dpll_prn: {per_amplitude: -1 m}
    dll: {per_amplitude: -2 m}
    cable_qpr_to_backend: {12: 1.5 m, 23: 2.5 m, 32: {drift: 3 cm/day}}
    cable_backend_to_dpll: {31: 1.4 m, 21: 0.7 m}
    decimation_prn: 3.9 s
    cable_pmc_to_prn: {21: 1.3 m}
    prn_generation: {12: 7.5 m}
    cable_prn_to_eom: {13: {delay: 2.6 m, drift: -4 cm/day}}
    upconversion: {12: {drift: 3 cm/day}, 13: {delay: 6 m, drift: -5 cm/day}, 32: 4.2 m}
    cable_pmc_to_eom: {23: 3.4 m, 21: {drift: 2 cm/day}}
    rfi_carrier: {12: 8 m, 21: {delay: 11 m, drift: 5 cm/day}}
    rfi_sideband: {12: 8.4 m, 21: {delay: 11.2 m, drift: 4 cm/day}}
    tmi_carrier: {23: 10.5 m, 13: {drift: -5 cm/day}}
expect:
  offset:
    flagged: {max: 0}
  x2:
    best: {max: 1.1}

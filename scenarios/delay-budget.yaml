description: "For budget: every on-board delay calibrated to 10 cm, the DLL to 1 m and the time stamps to 3 m."
extends: paper-day
engine: fast
calibration:
  errors:
    all: 10 cm
    dll: 1 m
    decimation_carrier: 3 m
    decimation_sideband: 3 m
    decimation_prn: 3 m
    # The totals stand in for the delays above, and would count them twice.
    prn_offset: 0
    sbr_offset: 0
    prn_timestamp: 0
    carrier_timestamp: 0
    sideband_timestamp: 0
expect:
  all: null
  laser_noise:
    x2: {max: 0.1}

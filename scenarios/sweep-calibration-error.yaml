description: "Sweep: right, wrong and refused SBR fixes against the error of the PRNR offset's calibration."
extends: paper-day
duration: 30 min
engine: fast
fusion:
  tdir_offsets: false  # far too coarse in half an hour
validation:
  tdi: false
expect: null
sweep:
  trials: 200
  vary:
    calibration.errors.prn_offset: [5 mm, 1 cm, 1.5 cm, 2 cm, 2.5 cm, 3 cm, 4 cm]
    fusion.min_probability: [0.999, 0.5]

description: "Sweep: the time to a trusted fix of all six SBR integers against the tones' amplitude, with no calibration."
extends: self-calibration
engine: fast
duration: 1 day
validation:
  tdi: false
expect:
  all: null
  prn_fix:
    wrong: {max: 0}
sweep:
  trials: 10
  vary:
    instrument.tones.amplitude: [0 Hz, 10 Hz, 30 Hz, 100 Hz, 300 Hz, 600 Hz, 1000 Hz, 2000 Hz, 5000 Hz]

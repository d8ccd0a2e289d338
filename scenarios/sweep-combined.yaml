description: "Sweep: 2000 trials that draw faults, lost links, correlated noise, steps and unstated calibration errors together."
extends: sweep-unkind
duration: 2 h
random_faults: 4
link_loss_probability: 0.05
unmodelled:
  random_prnr: 2
  random_calibration: 1
sweep:
  vary:
    instrument.tones.amplitude: [0 Hz, 1 kHz]
    streaming.window: [1 h, 1 day]
  trials: 500

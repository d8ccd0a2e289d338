description: One day with the parameters of the paper's Results section, on Keplerian orbits.
seed: 1
duration: 1 day
engine: lisainstrument
orbits: keplerian

instrument:
  lock: N1-12
  clocks:
    offset: {1: 1 s, 2: -1.2 s, 3: 0.6 s}
    rate: {1: 1e-7, 2: -2e-7, 3: 0.6e-7}
    # The paper gives only the order of magnitude of these two.
    drift: {1: 1e-14 /s, 2: -0.5e-14 /s, 3: 0.7e-14 /s}
    curvature: {1: 1e-23 /s^2, 2: -2e-23 /s^2, 3: 0.5e-23 /s^2}
  noise:
    laser: 30 Hz/sqrt(Hz)
    clock: 6.32e-14 /sqrt(Hz)
    test_mass: 2.4e-15 m/(s^2 sqrt(Hz))  # of one test mass; the paper's 4.8e-15 is what the TMI sees
    modulation: {left: 2.5e-6 m/sqrt(Hz), right: 2.5e-5 m/sqrt(Hz)}
    readout: {isi_carrier: 6.35e-12 m/sqrt(Hz), isi_sideband: 1.25e-11 m/sqrt(Hz)}

prn:
  code_length: 400 km
  noise: 0.3 m rms

expect:
  prnr:
    asd_high: {min: 0.9, max: 1.1}
  kalman_second:
    settled_rms: {max: 1 cm}
  smoother:
    asd_low: {max: 1.25}
    asd_mid: {max: 1.25}
    asd_high: {max: 1.25}
  sbr:
    asd_low: {max: 1.25}
    asd_mid: {max: 1.25}
    asd_high: {max: 1.25}
  best:
    rms: {max: 1 mm}
    valid_fraction: {min: 0.98}
  prn_fix:
    wrong: {max: 0}
    doubtful: {max: 0}
  sbr_fix:
    wrong: {max: 0}
    refused: {max: 0}
  offset:
    sigmas: {max: 4}
  x2:
    best: {max: 1.25}

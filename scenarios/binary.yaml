description: >
  A loud galactic binary, from raw telemetry through fusion to TDI in both topologies, where its line stands above the
  noise. It needs the extra "gw".
extends: paper-day
duration: 3 h

gravitational_waves:
  binaries:
    - {amplitude: 1e-20, frequency: 6 mHz, latitude: -4.7 deg, longitude: 120.4 deg, inclination: 38 deg}

expect:
  light_travel_time:
    sigma: {max: 0.5 m}
    max_sigmas: {max: 4}
  clock:
    max_sigmas: {max: 4}
  closure:
    max_sigmas: {max: 4}
  tdi_baseline: {x2: {max: 1.25}, y2: {max: 1.25}, z2: {max: 1.25}}
  tdi_alternative: {x2: {max: 1.25}, y2: {max: 1.25}, z2: {max: 1.25}}
  # A sigma of 5 % of the amplitude is a line of twenty sigma.
  signal_baseline: {sigma: {max: 0.05}, sigmas: {max: 4}}
  signal_alternative: {sigma: {max: 0.05}, sigmas: {max: 4}}

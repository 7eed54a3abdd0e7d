# The Kuramoto-Sivashinsky equation for nu from 0.3 to 1.5.
ks: {}
snapshots: {duration: 50, spacing: 0.05, precision: float32, whole_periods: false}
rom: {modes: 25, shift_mode: false}
closure:
  memory: 30
  corrector: [127, 127, 127]
  encoder: [21, 16, 11]
  scaling: shared
  time_scales: [0.1, 1]
  history_tolerance: 0.05
training:
  learning_rate: 0.001
  error_floor: 0.00001
  integrator: semi_implicit
  step: 0.1
  prefit_iterations: 6000
  horizons: [2, 5, 10, 20]
  iterations: 250
  validate_every: 125

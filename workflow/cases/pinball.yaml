# The fluidic pinball: the chaotic wake of three cylinders at Re 130.
mesh:
  geometry:
    x: [-6, 20]
    y: [-6, 6]
    bodies:
      front: {centre: [-1.25, 0]}
      top: {centre: [0, 0.75]}
      bottom: {centre: [0, -0.75]}
    wall_size: 0.09
    far_size: 0.9
    refinements:
      - {x: [-1, 8], y: [-2.2, 2.2], size: 0.22}
      - {x: [0, 20], y: [-3.6, 3.6], size: 0.35}
flow:
  reynolds: 130
  boundaries:
    inlet: {type: inflow, velocity: [1, 0]}
    sides: slip
    outlet: outflow
    front: wall
    top: wall
    bottom: wall
snapshots:
  start: stokes
  settle: 240
  duration: 1799.88  # 15,000 snapshots, counting both ends
  spacing: 0.12
  field_spacing: 0.6
  precision: float32
  whole_periods: false
  test_share: 0.333333
  validation_share: 0.1
rom: {modes: 10, shift_mode: false, comparison_modes: [55, 173]}
runs:
  transient: 0
  long: 0
  settle: 60
  duration: 660
  history: 20
  training: 16
  validation: 4
  test: 4
closure:
  memory: 110
  corrector: [255, 255]
  time_scales: [0.3, 4]
training:
  step: 0.36
  horizons: [2, 4, 8, 16]
  iterations: 1100
  validate_every: 550
  weight_decay: 0.01
  learning_rate: 0.002
  error_floor: 0.003
  stray_penalty: 1

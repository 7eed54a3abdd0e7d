# Schäfer and Turek's benchmark 2D-1: steady flow past a cylinder in a channel at Re 20.
goal: base_flow
mesh:
  geometry:
    x: [0, 2.2]
    y: [0, 0.41]
    bodies:
      cylinder: {centre: [0.2, 0.2], diameter: 0.1}
    wall_size: 0.005
    far_size: 0.035
    refinements:
      - {x: [0.1, 0.8], y: [0, 0.41], size: 0.018}
flow:
  reynolds: 20
  reference_length: 0.1
  reference_speed: 0.2
  eigenvalues: 0
  pressure_probes: [[0.15, 0.2], [0.25, 0.2]]
  boundaries:
    inlet: {type: inflow, profile: parabolic, velocity: [0.3, 0]}
    sides: wall
    outlet: outflow
    cylinder: wall

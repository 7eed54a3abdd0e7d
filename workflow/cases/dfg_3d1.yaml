# Schäfer and Turek's benchmark 3D-1Z: steady flow past a cylinder in a square channel at Re 20.
goal: base_flow
mesh: {file: dfg_3d1.geo}
flow:
  reynolds: 20
  reference_length: 0.1
  reference_speed: 0.2
  reference_area: 0.041
  eigenvalues: 0
  pressure_probes: [[0.45, 0.2, 0.205], [0.55, 0.2, 0.205]]
  boundaries:
    inlet: {type: inflow, velocity: ["7.2 * y * z * (0.41 - y) * (0.41 - z) / 0.41**4", 0, 0]}
    sides: wall
    outlet: outflow
    cylinder: wall

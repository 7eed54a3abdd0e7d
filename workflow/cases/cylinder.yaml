# The wake of a cylinder at Re 100, on the paper's confined domain.
mesh:
  geometry:
    x: [-5, 15]
    y: [-5, 5]
    bodies:
      cylinder: {centre: [0, 0]}
    wall_size: 0.09
    far_size: 0.8
    refinements:
      - {x: [-1, 7], y: [-1.5, 1.5], size: 0.22}
      - {x: [0, 15], y: [-2.5, 2.5], size: 0.35}
flow:
  reynolds: 100
  boundaries:
    inlet: {type: inflow, velocity: [1, 0]}
    sides: slip
    outlet: outflow
    cylinder: wall
rom: {modes: 2}
kicks:
  region: {x: [0, 5], y: [-1, 1]}
reference:
  flow.eigenvalue: [0.151, 0.867]
  flow.strouhal: 0.179
  flow.steady_drag: 1.285
  galerkin.eigenvalue: [0.0438, 0.9555]

# The wake of a sphere at Re 300. It sheds hairpin vortices and keeps one plane of symmetry, so half
# of the domain is enough. The reference area is that of half the sphere's cross-section.
mesh: {file: sphere.geo, check: false}
flow:
  reynolds: 300
  reference_area: 0.392699
  boundaries:
    inlet: {type: inflow, velocity: [1, 0, 0]}
    sides: slip
    symmetry: slip
    outlet: outflow
    ball: wall
# The steady flow is axisymmetric and far from the shedding, so the model does without it.
snapshots: {start: stokes, settle: 140, duration: 30, precision: float32}
rom: {modes: 2, shift_mode: false, run_modes: 10}
runs: {transient: 0, training: 16, validation: 4, test: 4, long: 0}
kicks: {training: 0, test: 0}
training: {iterations: 250}
reference:
  flow.strouhal: 0.137
  flow.mean_drag: 0.656

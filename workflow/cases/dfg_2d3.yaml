# Schäfer and Turek's benchmark 2D-3: the same channel, with an inflow that rises and falls.
extends: dfg_2d1
goal: simulation
flow:
  reynolds: 100
  reference_speed: 1
  boundaries:
    inlet: {type: inflow, profile: parabolic, velocity: [1.5, 0], signal: {period: 16}}
    sides: wall
    outlet: outflow
    cylinder: wall
snapshots: {duration: 8, spacing: 0.005}

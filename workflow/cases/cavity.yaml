# Sipp and Lebedev's open cavity at Re 7500, whose unstable modes have a high frequency.
goal: base_flow
mesh: {file: cavity.geo}
flow:
  reynolds: 7500
  boundaries:
    inlet: {type: inflow, velocity: [1, 0]}
    outlet: outflow
    free: slip
    wall: wall

# One model for the wakes of ellipses of any thickness and angle, over a range of Reynolds numbers.
mesh: {file: ellipse_family.geo}
parameters:
  thickness: {range: [0.6, 1]}
  angle: {range: [0, 40]}
  reynolds: {range: [90, 140]}
flow:
  boundaries:
    inlet: {type: inflow, velocity: [1, 0]}
    sides: slip
    outlet: outflow
    ellipse: wall
tuned:
  runs: {test_seed: 1}

# Two cylinders, one behind the other, for a range of gaps and of angles of the inflow in degrees.
cases:
  tandem:
    mesh:
      geometry:
        x: [-5, 13]
        y: [-5, 6]
        bodies:
          front: {centre: [0, 0]}
          rear: {centre: [1 + gap, 0]}
        wall_size: 0.11
        far_size: 0.9
        refinements:
          - {x: [-1, 8], y: [-1.5, 2.5], size: 0.28}
          - {x: [0, 13], y: [-2.5, 4], size: 0.42}
    parameters:
      gap: {range: [0.6, 1.4]}
      angle: {range: [0, 10]}
    flow:
      reynolds: 100
      boundaries:
        inlet: &stream {type: inflow, velocity: [cos(angle * pi / 180), sin(angle * pi / 180)]}
        sides: *stream
        outlet: outflow
        front: wall
        rear: wall
    accuracy: {field_error: 0.06, minutes: 60}

cases:
  ellipse:
    mesh: {file: ellipse.geo}
    flow:
      reynolds: 100
      boundaries:
        Inlet: {type: inflow, velocity: [1, 0]}
        Sides: slip
        Outlet: outflow
        Body: wall

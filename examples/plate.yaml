cases:
  plate:
    mesh: {file: plate.geo}
    parameters:
      length: {range: [0.8, 1.2]}
      angle: {range: [25, 45]}
    flow:
      reynolds: 110
      boundaries:
        Inlet: {type: inflow, velocity: [1, 0]}
        Sides: slip
        Outlet: outflow
        Plate: wall
    # These settings keep the tutorial short. For a family of your own, leave them out.
    sampling: {training: 16, validation: 2, test: 3}
    runs: {training: 3, validation: 4, test: 2, duration: 40}
    training: {horizons: [4, 8, 16], iterations: 100}
    decoder: {iterations: 800}

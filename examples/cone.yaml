cases:
  cone:
    mesh: {file: cone.geo, check: false}
    flow:
      reynolds: 100
      reference_area: 1
      boundaries:
        Inlet: {type: inflow, velocity: [1, 0, 0]}
        Sides: slip
        Outlet: outflow
        Body: wall
    # These settings keep the tutorial short. For a flow of your own, give an accuracy instead.
    snapshots: {settle: 50, duration: 20}
    runs: {transient: 60, duration: 30, training: 8, validation: 2, test: 2, long: 0}
    kicks: {training: 0, test: 0}
    training: {iterations: 100}
    decoder: {iterations: 500}

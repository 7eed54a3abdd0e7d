cases:
  blunt:
    goal: control
    mesh: {file: blunt.geo}
    flow:
      reynolds: 80
      boundaries:
        Inlet: {type: inflow, velocity: [1, 0]}
        Sides: slip
        Outlet: outflow
        Body: wall
        Upper: {type: jet, input: blowing}
        Lower: {type: jet, input: blowing, flux: -1}
      inputs:
        blowing: {range: [-0.15, 0.15]}
      sensors:
        near: {at: [1.5, 0], quantity: v}
        middle: {at: [3, 0], quantity: v}
        far: {at: [5, 0], quantity: v}
        above: {at: [2, 0.6], quantity: u}
        below: {at: [2, -0.6], quantity: u}
    rom: {run_modes: 8}
    runs: {training: 12, validation: 2, test: 2, long: 0}
    training: {horizons: [6, 12, 24], iterations: 250}
    decoder: {iterations: 600}
    control:
      cost: {drag: 1, lift: 1}
      rounds: 1
      test_duration: 60
      constants: 2
      law: {iterations: 120}

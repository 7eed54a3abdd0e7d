# Build this case with `cdrom run case.yaml --cores 2`. The results go to results/my_wake/.
# `cdrom run case.yaml --estimate` says what it will cost.
# `cdrom info case.yaml` checks this file and prints every setting.
cases:
  my_wake:
    mesh:
      # To use your own mesh, replace the geometry by a .geo, .msh, .xdmf or .su2 file:
      # file: wake.msh
      # A geometry is a rectangle with circles. Its boundaries are inlet, outlet, sides and each body.
      geometry:
        x: [-5, 15]
        y: [-5, 5]
        bodies:
          cylinder: {centre: [0, 0], diameter: 1}
        wall_size: 0.12           # the cell size on the bodies
        far_size: 0.9             # the largest cell size
        refinements:              # rectangles with smaller cells
          - {x: [-1, 15], y: [-2, 2], size: 0.4}
    flow:
      reynolds: 100               # for a range of these, or of shapes, see `parameters`
      # These are L and U in Re = U L / nu and in the force coefficients.
      reference_length: 1
      reference_speed: 1
      # Give a condition for every boundary, by its physical name or number.
      boundaries:
        inlet: {type: inflow, velocity: [1, 0]}   # or a formula: velocity: ["1 - y**2 / 25", 0]
        sides: slip               # or wall, or periodic
        outlet: outflow
        cylinder: wall            # to rotate it: {type: wall, angular_velocity: 0.5}
    accuracy:
      field_error: 0.02           # the error of a forecast, as a fraction of the flow's fluctuation
      minutes: 60                 # the CPU time after which to stop trying
      # For a chaotic flow, replace field_error by the time for which forecasts should hold:
      # valid_time: 30
    # To compute only the steady flow and its eigenvalues, add:
    # goal: base_flow

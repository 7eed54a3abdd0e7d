# Build with `cdrom run case.yaml`; results go to results/my_wake/.
# `cdrom info case.yaml` checks this file and prints every setting.
cases:
  my_wake:
    mesh:
      # To use a mesh of your own, replace the geometry by a .geo, .msh, .xdmf or .su2 file:
      # file: wake.msh
      geometry:                   # its boundaries are inlet, outlet, sides and each body
        x: [-5, 15]
        y: [-5, 5]
        bodies:
          cylinder: {centre: [0, 0], diameter: 1}
        wall_size: 0.12
        far_size: 0.9
        refinements:
          - {x: [-1, 15], y: [-2, 2], size: 0.4}
    flow:
      reynolds: 100               # or a list, for one model over a range
      reference_length: 1         # of the Reynolds number and the forces
      reference_speed: 1
      boundaries:                 # every boundary, by its physical name or number
        inlet: {type: inflow, velocity: [1, 0]}   # also: velocity: ["1 - y**2 / 25", 0]
        sides: slip               # also: periodic
        outlet: outflow
        cylinder: wall            # also: {type: wall, angular_velocity: 0.5}
    rom:
      modes: 0.9                  # a share of the energy, or a number of modes
      run_modes: 8                # more, from the runs, so that the model can see a kick
    training:
      seed: 0
    # goal: base_flow             # stop at the steady flow and its eigenvalues

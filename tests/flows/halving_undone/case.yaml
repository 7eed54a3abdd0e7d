cases:
  c:
    goal: simulation
    mesh: {file: ../false_stable/cavity.geo}
    snapshots: {start: stokes, spacing: 0.02, duration: 6}
    flow:
      reynolds: 7500
      boundaries: {in: {type: inflow, velocity: [1, 0]}, out: outflow, free: slip, wall: wall}

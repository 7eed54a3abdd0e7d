"""For each kind of condition: the steady flow, its eigenvalue, a short run and a Galerkin model."""

import sys
from pathlib import Path

import numpy as np
from mpi4py import MPI

sys.path.insert(0, str(Path(__file__).parents[1]))
from flow_support import INFLOW, driven_channel, problem_on, set_ups
from support import whole

from cdrom.meshes.mesh import EDGES, Mesh
from cdrom.rom import galerkin
from cdrom.solvers.base_flow import base_flow
from cdrom.solvers.lifting import lifting_functions
from cdrom.solvers.navier_stokes import NavierStokes
from cdrom.solvers.perturbations import admissible
from cdrom.solvers.stability import stability

points = np.array([[0, 0], [1, 0], [0, 1], [0.5, 0.5], [0, 0.5], [0.5, 0]])
cell = Mesh(points, np.arange(6)[None], {"out": EDGES[[0, 2]], "in": EDGES[[1]]})
one_cell = cell, {"in": INFLOW, "out": "outflow"}, (0, "x")
comm, results = MPI.COMM_WORLD, {}
for name, set_up in (set_ups() | {"one cell": one_cell}).items():
    problem = problem_on(*set_up, probes=[set_up[0].points[4]])
    if not problem.size:
        print("a rank has no cells")
    field, signals = base_flow(problem, 0.2, 5)
    found = stability(problem, 0.2, field, 1)
    start = field + 0.1 * found.mode / problem.mesh.largest(np.abs(found.mode))
    run = NavierStokes(problem, 0.2, start[None], field, 0.05, None).sample(range(3), frames=[2])
    velocities = problem.mesh.velocities
    kick = admissible(problem, np.sin(3 * problem.mesh.points[:, ::-1]).reshape(1, -1))
    model = galerkin.navier_stokes(problem, field, run["values"][:, 0], 1)
    parts = [
        whole(velocities, field),
        signals,
        found.values.view(float),
        whole(velocities, run["values"]),
        run["signals"],
        whole(problem.mesh.pressures, run["pressure"]),
        whole(velocities, kick),
        model.coefficients(),
    ]
    results[name] = np.concatenate([np.ravel(part) for part in parts])
problem = driven_channel()
field, liftings = base_flow(problem, 0.2, 5)[0], lifting_functions(problem, 0.2, 1)
run = NavierStokes(
    problem, 0.2, field[None], field, 0.05, None, driver=lambda n, seen, _: (n / 9 - seen / 9, {})
).sample(range(4))
model = galerkin.with_inputs(problem, field, run["values"][1:, 0], liftings, 1)
parts = [whole(problem.mesh.velocities, each) for each in (liftings, run["values"])]
parts += [run["signals"], run["inputs"], model.coefficients()]
results["inputs"] = np.concatenate([np.ravel(part) for part in parts])
if comm.rank == 0:
    np.savez(sys.argv[1], **results)

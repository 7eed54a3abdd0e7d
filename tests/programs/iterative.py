"""Take a few steps with the iterative solver, and store the fields and the forces."""

import sys
from pathlib import Path

import numpy as np
from mpi4py import MPI
from scipy.spatial.transform import Rotation

sys.path.insert(0, str(Path(__file__).parents[1]))
from flow_support import ALONG_X, box, moved, problem_on, set_ups
from support import whole

from cdrom.solvers.navier_stokes import NavierStokes
from cdrom.solvers.perturbations import admissible

turn = Rotation.from_rotvec([0.3, -0.5, 0.4]).as_matrix()
slanted = moved(box(3, 3), box(3, 3).points @ turn)
flows = {
    "3-D": (slanted, ALONG_X | {"back": "slip", "front": "outflow"}, ("1 + y", "z", "x")),
    "closed": set_ups()["periodic box"],
}
# Each rank has its own preconditioner, so the results agree only to these tolerances.
tight = {f"{name}_ksp_rtol": "1e-6" for name in ("velocity", "pressure", "coupled")}
results = {}
for name, set_up in flows.items():
    problem = problem_on(*set_up, solver="iterative", petsc_options=tight)
    start = [[1], [-2]] * admissible(
        problem, np.sin(5 * problem.mesh.points[:, ::-1]).reshape(1, -1)
    )
    run = NavierStokes(problem, 0.1, start, 0 * start[0], 0.04, 0.01).sample(range(3), frames=[2])
    results[f"{name} values"] = whole(problem.mesh.velocities, run["values"])
    results[f"{name} pressure"] = whole(problem.mesh.pressures, run["pressure"])
    results[f"{name} signals"] = run["signals"]
if MPI.COMM_WORLD.rank == 0:
    np.savez(sys.argv[1], **results)

"""Record the tiny flow with a solver. With a third argument, die after that many checkpoints."""

import sys
from pathlib import Path

import numpy as np
from mpi4py import MPI

sys.path.insert(0, str(Path(__file__).parents[1]))
from support import tiny_flow

from cdrom.core.checkpoints import Checkpoint
from cdrom.solvers.base_flow import stokes_flow
from cdrom.solvers.navier_stokes import NavierStokes
from cdrom.solvers.recording import Plan, record

folder, legs = Path(sys.argv[1]), []
problem = tiny_flow()
problem.is_iterative = sys.argv[2] == "iterative"
start = stokes_flow(problem)


class Mortal(NavierStokes):
    def sample(self, indices, *rest):
        if sys.argv[3:] == [str(len(legs))]:
            MPI.COMM_WORLD.Barrier()
            MPI.COMM_WORLD.Abort(9)
        legs.append(indices.start)
        return super().sample(indices, *rest)


simulation = Mortal(problem, 1 / 80, np.array([start, start]), start, 0.05, 0.05)
sizes = problem.mesh.velocities.size, 4, problem.mesh.pressures.size
shapes = {name: (2, size) for name, size in zip(("values", "signals", "pressure"), sizes)}
plan = Plan("snapshots", 0.05, 10, 60, shapes, stride=7)
record(simulation, plan, folder / "record.h5", Checkpoint(folder / "c", "job", 0), MPI.COMM_WORLD)
print("simulated from", legs[0])

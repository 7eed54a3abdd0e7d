"""The Galerkin model of the basis, and of its comparison modes."""

import numpy as np

from ...core import artefacts
from ...meshes.mesh import Mesh
from ...rom import galerkin
from ...solvers.kuramoto_sivashinsky import Grid
from .job import Job


def run(job: Job) -> None:
    basis, flow = artefacts.read(job.input("basis"), "basis", skip=("records",)), job.case.flow
    if job.case.ks:
        grid = Grid(job.case.ks.length, job.case.ks.modes)
        model = galerkin.kuramoto_sivashinsky(grid, basis["mean"], basis["modes"])
    else:
        mesh, scale = Mesh.from_tree(basis["mesh"]), flow.reference_length * flow.reference_speed
        model = galerkin.navier_stokes(mesh, basis["mean"], basis["modes"], scale, job.comm)
        if len(flow.reynolds) == 1:
            model = model.at(np.array(flow.reynolds))
    job.write("rom", "rom", model.truncated(basis["rank"]).to_tree())
    job.write("wide", "rom", model.to_tree())

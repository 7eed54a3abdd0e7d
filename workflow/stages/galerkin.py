"""The Galerkin model of the basis, and of its comparison modes."""

import numpy as np

from ...core import artefacts
from ...meshes.mesh import Mesh
from ...rom import galerkin
from ...rom.quadratic import QuadraticModel
from ...solvers.constraints import constrain
from ...solvers.kuramoto_sivashinsky import Grid
from .job import Job


def run(job: Job) -> None:
    basis, flow = artefacts.read(job.input("basis"), "basis", skip=("records",)), job.case.flow
    if job.case.ks:
        grid = Grid(job.case.ks.length, job.case.ks.modes)
        model = galerkin.kuramoto_sivashinsky(grid, basis["mean"], basis["modes"])
    else:
        mesh, scale = Mesh.from_tree(basis["mesh"]), flow.reference_length * flow.reference_speed
        constraints = constrain(mesh, flow.boundaries, flow.body_force)
        model = galerkin.navier_stokes(
            mesh, basis["mean"], basis["modes"], scale, job.comm, constraints
        )
    values = np.array(job.case.ks.nu if job.case.ks else flow.reynolds)
    weight = model.weights(np.exp(np.log(values).mean(keepdims=True)))[1]
    viscous = QuadraticModel(
        weight * model.constant[1:], weight * model.linear[1:], model.quadratic[1:]
    )
    if len(values) == 1:
        model = model.at(values)
    job.write("rom", "rom", model.truncated(basis["rank"]).to_tree())
    job.write(
        "wide", "rom", model.to_tree() | {"viscous": viscous.truncated(basis["rank"]).to_tree()}
    )

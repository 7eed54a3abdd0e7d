"""The Galerkin model of the basis, and of its comparison modes."""

import numpy as np

from ...core import artefacts
from ...core.arrays import Array
from ...core.artefacts import Tree
from ...meshes.mesh import Mesh
from ...rom import galerkin
from ...rom.quadratic import QuadraticModel
from ...solvers.constraints import constrain
from ...solvers.kuramoto_sivashinsky import Grid
from .job import Job


def run(job: Job) -> None:
    basis = artefacts.read(job.input("basis"), "basis", skip=("records",))
    wide = _projected(job, basis, basis["modes"])
    own, modes = wide.truncated(basis["rank"]), basis["modes"][: basis["rank"]]
    for path in job.inputs.get("remainder", ()):
        added = artefacts.read(path, "remainder", skip=("fields",))["run_modes"]
        own = _projected(job, basis, np.vstack([modes, added]))
    values = np.array(job.case.ks.nu if job.case.ks else job.case.flow.reynolds)
    weight = own.weights(np.exp(np.log(values).mean(keepdims=True)))[1]
    viscous = QuadraticModel(weight * own.constant[1:], weight * own.linear[1:], own.quadratic[1:])
    if len(values) == 1:
        own, wide = own.at(values), wide.at(values)
    job.write("rom", "rom", own.to_tree())
    job.write("wide", "rom", wide.to_tree() | {"viscous": viscous.to_tree()})


def _projected(job: Job, basis: Tree, modes: Array) -> QuadraticModel:
    ks, flow = job.case.ks, job.case.flow
    if ks:
        return galerkin.kuramoto_sivashinsky(Grid(ks.length, ks.modes), basis["mean"], modes)
    mesh, scale = Mesh.from_tree(basis["mesh"]), flow.reference_length * flow.reference_speed
    constraints = constrain(mesh, flow.boundaries, flow.body_force, flow.inputs)
    if flow.inputs:
        fields = (basis["mean"], modes, basis["actuation"]["liftings"])
        return galerkin.with_inputs(mesh, *fields, scale, job.comm, constraints)
    return galerkin.navier_stokes(mesh, basis["mean"], modes, scale, job.comm, constraints)

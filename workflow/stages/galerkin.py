"""Project the equations on the model's modes, and on the comparison modes."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...core import artefacts
from ...core.arrays import Array
from ...datasets.case_basis import CaseBasis
from ...rom.kuramoto_sivashinsky import kuramoto_sivashinsky
from ...rom.quadratic import QuadraticModel
from ...solvers.constraints import constrain
from ...solvers.kuramoto_sivashinsky import Grid
from .bases import simulated_basis
from .job import Job
from .parts import velocities_on


def run(job: Job) -> None:
    """Write rom.h5 and rom_wide.h5."""
    basis = simulated_basis(job)
    project = _projection(job, basis)
    own = (wide := project(basis.modes)).truncated(basis.rank)
    for path in job.inputs.get("remainder", ()):
        parts = velocities_on(basis.mesh)
        added = artefacts.read(path, "remainder", ("fields", "mirror"), parts)["run_modes"]
        own = project(np.vstack([basis.modes[: basis.rank], added]))
    values = np.array(job.case.ks.nu if job.case.ks else job.case.flow.reynolds)
    weight = own.weights(np.exp(np.log(values).mean(keepdims=True)))[1]
    viscous = QuadraticModel(weight * own.constant[1:], weight * own.linear[1:], own.quadratic[1:])
    if len(values) == 1:
        own, wide = own.at(values), wide.at(values)
    job.write("rom", "rom", own.to_tree())
    job.write("wide", "rom", wide.to_tree() | {"viscous": viscous.to_tree()})


def _projection(job: Job, basis: CaseBasis) -> Callable[[Array], QuadraticModel]:
    ks, flow = job.case.ks, job.case.flow
    if ks:
        return partial(kuramoto_sivashinsky, Grid(ks.length, ks.modes), basis.mean)
    from ...rom import galerkin  # only a flow needs DOLFINx
    from ...solvers.discretisation import Discretisation

    constraints = constrain(basis.mesh, flow.boundaries, flow.body_force, flow.inputs)
    problem = Discretisation(basis.mesh, constraints)
    scale, liftings = flow.reference_length * flow.reference_speed, basis.actuation.liftings
    if flow.inputs:
        return lambda modes: galerkin.with_inputs(problem, basis.mean, modes, liftings, scale)
    return lambda modes: galerkin.navier_stokes(problem, basis.mean, modes, scale)

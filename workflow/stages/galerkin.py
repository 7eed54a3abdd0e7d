"""Project the equations on the model's modes, and on the comparison modes."""

from functools import partial

import numpy as np

from ...core import artefacts
from ...core.arrays import Array
from ...datasets.case_basis import CaseBasis
from ...rom.kuramoto_sivashinsky import kuramoto_sivashinsky
from ...rom.quadratic import QuadraticModel
from ...solvers.constraints import constrain
from ...solvers.kuramoto_sivashinsky import Grid
from ..points import point_at
from .bases import simulated_basis
from .job import Job
from .parts import velocities_on

# A family is projected at these fractions of each range, which are the points of Gauss's rule.
_GAUSS_POINTS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)


def run(job: Job) -> None:
    """Write rom.h5 and rom_wide.h5."""
    basis = simulated_basis(job)
    has_others = job.case.parameters.keys() - {"reynolds"}
    is_varied = bool(has_others or basis.space.shapes or job.settings.get("formulas"))
    project = partial(_over_family if is_varied else _projected, job, basis)
    modes, wide = basis.modes[: basis.rank], project(basis.modes)
    own = wide.truncated(basis.rank)
    for path in job.inputs.get("remainder", ()):
        parts = velocities_on(basis.mesh)
        added = artefacts.read(path, "remainder", ("fields", "mirror"), parts)["run_modes"]
        own = project(modes := np.vstack([modes, added]))
    values = np.array(job.case.ks.nu if job.case.ks else job.case.flow.reynolds)
    centre = _projected(job, basis, modes) if is_varied else own
    weight = centre.weights(np.exp(np.log(values).mean(keepdims=True)))[1]
    c, L, Q = centre.constant[1:], centre.linear[1:], centre.quadratic[1:]
    if len(values) == 1 and not job.case.parameters:
        own, wide = own.at(values), wide.at(values)
    viscous = QuadraticModel(weight * c, weight * L, Q)
    job.write("rom", "rom", own.to_tree())
    job.write("wide", "rom", wide.to_tree() | {"viscous": viscous.to_tree()})


def _over_family(job: Job, basis: CaseBasis, modes: Array) -> QuadraticModel:
    """Project at two values of each parameter, and fit terms that are linear in them or in 1/Re."""
    names = list(job.case.parameters)
    points = [
        point_at(job.case, np.where(axis, fraction, 0.5))
        for axis in np.eye(len(names))
        for fraction in _GAUSS_POINTS
    ]
    models = [
        _projected(job.at(point), basis, modes, point.values).at(np.array([point.reynolds]))
        for point in points
    ]
    powers = {name: -1.0 if name == "reynolds" else 1.0 for name in names}
    signed = [name for name in names if name != "reynolds"]
    return QuadraticModel.fitted(models, np.array([each.row for each in points]), powers, signed)


def _projected(
    job: Job, basis: CaseBasis, modes: Array, values: dict[str, float] | None = None
) -> QuadraticModel:
    """Project the job's equations, on the reference mesh or on the shape for some `values`."""
    ks, flow = job.case.ks, job.case.flow
    if ks:
        return kuramoto_sivashinsky(Grid(ks.length, ks.modes), basis.mean, modes)
    from ...rom import galerkin  # only a flow needs DOLFINx
    from ...solvers.discretisation import Discretisation

    mesh = (basis.space.at(values).mesh if values else None) or basis.mesh
    problem = Discretisation(mesh, constrain(mesh, flow.boundaries, flow.body_force, flow.inputs))
    tests = galerkin.weighting_functions(problem, modes, basis.mesh) if values else None
    scale, liftings = flow.reference_length * flow.reference_speed, basis.actuation.liftings
    if flow.inputs:
        return galerkin.with_inputs(problem, basis.mean, modes, liftings, scale, tests)
    return galerkin.navier_stokes(problem, basis.mean, modes, scale, tests)

"""Let the flow settle at one point of the parameters, and record its snapshots and forces."""

import logging
from contextlib import suppress
from pathlib import Path

import numpy as np

from ...analysis.settling import sheds_sideways, unsettled
from ...core import artefacts
from ...core.arrays import Array
from ...core.artefacts import Tree
from ...core.errors import CdromError
from ...core.progress import NOTE
from ...datasets import starts
from ...meshes.mesh import Mesh
from ...solvers.base_flow import base_flow, stokes_flow
from ...solvers.discretisation import Discretisation
from ...solvers.lifting import lifting_functions
from ...solvers.navier_stokes import NavierStokes
from ...solvers.recording import Plan, record
from .. import defaults
from .finer_mesh import finer_base_flow
from .flow_problem import flow_problem
from .job import Job
from .parts import base_flows

log = logging.getLogger(__name__)

# These count samples in a period. Too few give poor derivatives, and miss the peaks of the forces.
_FEWEST_SAMPLES, _AMPLE_SAMPLES = 12, 40
# A flow is at rest if the end of its record varies by less than this fraction of its speed.
_AT_REST = 1e-4
_FIELDS = ("values", "velocity", "pressure", "actuation")


def run(job: Job) -> None:
    """Write the record."""
    flow, modelled = job.case.flow, job.case.goal == "model"
    reynolds, problem = job.point.reynolds, flow_problem(job)
    must_move = modelled and not job.point.values  # a family may include steady flows
    unit, growth, mesh = flow.time_unit, 0.0, problem.mesh
    if job.inputs["base"]:
        (base,) = base_flows(job, mesh)
        first = artefacts.read(job.input("first_base"), "base_flow", skip=("field", "mode"))
        unit = defaults.time_unit(unit, first["eigenvalues"])
        growth = base["eigenvalues"].real.max(initial=0)
    settings = defaults.with_times(job.case, unit).snapshots
    assert settings.spacing and settings.duration
    if settings.start == "stokes":
        start, reference = _without_eigenmode(job, problem)
    else:
        if must_move and base["eigenvalues"][0].real < 0:
            raise _as_stable(job, base)
        reference, mode = base["field"], base["mode"]
        speed = min(flow.reference_speed, problem.constraints.driving_speed(reference))
        start = reference + 0.1 * speed * mode / mesh.largest(np.abs(mode))
    settle = defaults.settling_time(unit, growth) if settings.settle is None else settings.settle
    skip = defaults.samples_in(settle, settings.spacing)
    count = defaults.samples_in(settings.duration, settings.spacing) + 1
    log.info(
        "T is %.4g: settling for %.4g, then recording %.4g at a spacing of %.4g",
        *(unit, settle, settings.duration, settings.spacing),
    )
    simulation = NavierStokes(
        problem,
        flow.viscosity(reynolds),
        start[None],
        reference,
        settings.spacing,
        flow.time_step,
        settling_samples=skip if modelled else skip + count,  # a driven flow never settles
    )
    size = mesh.velocities.size if modelled else 0
    shapes = {"values": (1, size), "signals": (1, len(problem.signal_names))}
    if modelled:
        shapes["pressure"] = (1, mesh.pressures.size)
    else:  # the report shows the last field
        shapes["velocity"] = (1, mesh.velocities.size)
    extras: Tree = {"names": problem.signal_names, "parameters": np.array([job.point.row])}
    extras |= {"time_unit": unit, "sensors": problem.sensor_names}
    if modelled and flow.inputs:
        actuation = problem.constraints.actuation
        liftings = lifting_functions(problem, flow.viscosity(reynolds), unit)
        extras["actuation"] = {
            "rest": actuation.rest,
            "limits": actuation.limits,
            "liftings": mesh.velocities.stored(liftings),
        }
    plan = Plan(
        kind="snapshots",
        spacing=settings.spacing,
        skip=skip,
        count=count,
        shapes=shapes,
        observe=None if modelled else lambda fields: fields[:, :0],
        precision=settings.precision,
        stride=defaults.frame_stride(settings) if modelled else count,
        extras=extras,
        settings=job.settings,
    )
    record(simulation, plan, job.outputs["record"], job.checkpoint("record"), job.comm)
    if must_move and _has_come_to_rest(job.outputs["record"], mesh):
        raise _as_steady(job, reynolds, "")
    if job.is_root and not any(each.signal for each in flow.boundaries.values()):
        tree = artefacts.read(job.outputs["record"], "snapshots", skip=_FIELDS)
        signals = dict(zip(tree["names"], tree["signals"][:, 0].T))
        if drift := unsettled(signals):
            # Near the onset of shedding, some points of a family always settle slowly.
            log.log(logging.INFO if job.point.values else logging.WARNING, "%s", drift)
        if mesh.dimension == 3 and sheds_sideways(signals):
            log.warning(
                "the side force varies more than the lift, but the mesh check and the errors of a "
                "model refer to the lift. To turn it, set flow.lift_direction"
            )
    if simulation.period < _FEWEST_SAMPLES * settings.spacing:
        log.warning(
            "the record is too coarse: the flow moves with a period of about %.2g, which is %.2g "
            "samples. Lower snapshots.spacing to about %.1g",
            simulation.period,
            simulation.period / settings.spacing,
            simulation.period / _AMPLE_SAMPLES,
        )


def _without_eigenmode(job: Job, problem: Discretisation) -> tuple[Array, Array]:
    """Return the start and the solver's first reference field, for `snapshots.start: stokes`.

    A family has many records, so they take a short cut. A perturbed steady flow sheds sooner, and
    allows longer time steps. Only the direct solver finds it quickly enough.
    """
    flow, reynolds = job.case.flow, job.point.reynolds
    field = stokes_flow(problem, flow.viscosity(reynolds))
    if not job.point.values:
        return field, field
    if not problem.is_iterative:
        with suppress(CdromError):  # Newton's method may find none
            field = base_flow(problem, flow.viscosity(reynolds), reynolds)[0]
    return field + starts.symmetry_breaking(problem, flow.reference_length, field), field


def _has_come_to_rest(path: Path, mesh: Mesh) -> bool:
    with artefacts.opened(path, "snapshots") as file:
        count = len(fields := mesh.velocities.view(file["values"]))
        samples = np.linspace(0.8 * count, count - 1, 8, dtype=int)
        last = np.array([fields[sample, 0] for sample in samples])
    return mesh.largest(np.ptp(last, axis=0)) < _AT_REST * mesh.largest(np.abs(last))


def _as_stable(job: Job, base: Tree) -> CdromError:
    """Return the error for a base flow that has no unstable mode from which to start."""
    reynolds, decay = base["reynolds"], -base["eigenvalues"][0].real
    if "complete" in base:
        detail = f" (its least stable mode decays at the rate {decay:.3g})"
        return _as_steady(job, reynolds, detail)
    return CdromError(
        f"no unstable mode was found at Re {reynolds:g}, so there is none to start from. Raise "
        "flow.reynolds, or see whether the flow moves with snapshots.start: stokes"
    )


def _as_steady(job: Job, reynolds: float, detail: str) -> CdromError:
    """Return the error for a flow that is steady on its mesh, after checking a finer mesh."""
    log.log(NOTE, "The flow is steady on this mesh, so it is now checked on a finer one.")
    if (growth := finer_base_flow(job, reynolds)["growth"]) > 0:
        return CdromError(
            f"the flow is steady on this mesh at Re {reynolds:g}{detail}, but on a mesh with cells "
            f"of half the size it is unstable, with a growth rate of {growth:.3g}. Double "
            "mesh.resolution"
        )
    return CdromError(
        f"the flow settles to a steady state at Re {reynolds:g}{detail}, on a finer mesh too, so "
        "there is no motion to model. Raise flow.reynolds, or set goal: base_flow for the steady "
        "forces in base_flow.json"
    )

"""Simulate runs side by side, and keep their coordinates and some whole fields."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...closure.model.feedback import FeedbackController
from ...core.arrays import Array
from ...datasets.case_basis import CaseBasis
from ...datasets.control_runs import ControlRuns, Design
from ...solvers.discretisation import Discretisation
from ...solvers.navier_stokes import Driver, NavierStokes
from ...solvers.perturbations import admissible
from ...solvers.recording import Plan, record
from .. import defaults
from ..points import Point
from .bases import timed_case
from .flow_problem import flow_problem
from .job import Job
from .parts import recorded_fields


def simulate(
    job: Job,
    problem: Discretisation,
    basis: CaseBasis,
    point: Point,
    starts: Array,
    samples: range,
    driver: Driver | None,
    **extras: Any,
) -> None:
    """Write the job's output `runs`. The samples before those of the range are not kept."""
    case = timed_case(job, basis)
    spacing, runs, names = case.snapshots.spacing, len(starts), problem.signal_names
    assert spacing
    sizes = {
        "values": len(basis.modes),
        "signals": len(names),
        "velocity": problem.mesh.velocities.size,
        "pressure": problem.mesh.pressures.size,
    } | ({"inputs": len(case.flow.inputs)} if driver else {})
    plan = Plan(
        kind="runs",
        spacing=spacing,
        skip=samples.start,
        count=len(samples),
        shapes={name: (runs, size) for name, size in sizes.items()},
        observe=basis.project,
        stride=defaults.frame_stride(case.snapshots),
        extras={"names": names, "parameters": np.tile(point.row, (runs, 1))} | extras,
        settings=job.settings,
    )
    viscosity, step = case.flow.viscosity(point.reynolds), case.flow.time_step
    mean = basis.mean
    if point.values:
        (mean,) = admissible(problem, basis.mean_at(np.array(point.row))[None], time=0)
    simulation = NavierStokes(problem, viscosity, starts, mean, spacing, step, driver=driver)
    record(simulation, plan, job.outputs["runs"], job.checkpoint("runs"), job.comm)


def simulate_closed_loop(
    job: Job,
    basis: CaseBasis,
    controller: FeedbackController,
    duration: float | None,
    rng: np.random.Generator,
    design: Callable[[ControlRuns], Design],
    **extras: Any,
) -> None:
    """Simulate runs in which the controller is switched on after `runs.history`, for a duration."""
    case, settled = timed_case(job, basis), basis.records[0]
    spacing, noise = case.snapshots.spacing, case.control.law.sensor_noise
    assert spacing and duration
    first = max(defaults.samples_in(case.runs.history or 0, spacing), 1)  # a start has no pressure
    samples = range(-first, defaults.samples_in(duration, spacing) + 1)
    with recorded_fields(job, basis.mesh) as snapshots:
        runs = ControlRuns(controller, settled, snapshots, spacing, samples, noise, rng)
        starts, driver, roles = design(runs)
    point, kept = Point(float(settled.parameters[0, 0])), range(len(samples))
    extras |= {"roles": roles, "switched_on": first * spacing}
    simulate(job, flow_problem(job, basis.mesh), basis, point, starts, kept, driver, **extras)

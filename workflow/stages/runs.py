"""Simulate one group of runs side by side, and keep their coordinates and some whole fields."""

import numpy as np

from ...core import artefacts
from ...core.arrays import Array
from ...core.artefacts import Tree
from ...meshes.quadrature import mass_matrix
from ...solvers.discretisation import Discretisation
from ...solvers.navier_stokes import NavierStokes
from ...solvers.recording import Plan, record
from .. import defaults
from .flow_problem import flow_problem
from .job import Job
from .starts import kicked_starts, near_the_base_flow, random_starts


def run(job: Job) -> None:
    problem = flow_problem(job)
    basis = artefacts.read(job.input("basis"), "basis")
    case = job.timed_case(basis)
    spacing, reynolds = case.snapshots.spacing, float(job.wildcards["reynolds"])
    assert spacing
    starts, settle, duration = _starts_and_times(job, basis, problem)
    mean, projector = basis["mean"], mass_matrix(problem.mesh) @ basis["modes"].T

    def observe(fields: Array) -> Array:
        return (fields - mean) @ projector

    runs, names = len(starts), problem.signal_names
    sizes = {
        "values": len(basis["modes"]),
        "signals": len(names),
        "velocity": len(mean),
        "pressure": len(problem.mesh.vertices),
    }
    plan = Plan(
        kind="runs",
        spacing=spacing,
        skip=defaults.samples_in(settle, spacing),
        count=defaults.samples_in(duration, spacing) + 1,
        shapes={name: (runs, size) for name, size in sizes.items()},
        observe=observe,
        stride=defaults.frame_stride(case.snapshots),
        extras={"names": names, "parameters": np.full((runs, 1), reynolds)},
        settings=job.settings,
    )
    viscosity = case.flow.viscosity(reynolds)
    simulation = NavierStokes(problem, viscosity, starts, mean, spacing, case.flow.time_step)
    record(simulation, plan, job.outputs["runs"], job.checkpoint("runs"), job.comm)


def _starts_and_times(job: Job, basis: Tree, problem: Discretisation) -> tuple[Array, float, float]:
    """The fields, the time that is not kept, and the time that is."""
    settings, group = job.timed_case(basis).runs, job.wildcards["group"]
    if group == "transient":
        base = artefacts.read(job.input("base"), "base_flow")
        growth = base["eigenvalues"].real.max(initial=0)
        duration = settings.transient or defaults.transient_time(job.time_unit(basis), growth)
        return near_the_base_flow(job, basis, base), 0, duration
    assert settings.duration and settings.long is not None
    if group.endswith("_kicks"):
        return kicked_starts(job, basis, problem), 0, settings.duration
    duration = settings.long if group == "long" else settings.duration
    return random_starts(job, basis), settings.settle, duration

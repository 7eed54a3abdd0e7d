"""Simulate runs side by side, and keep their coordinates and some whole fields."""

import numpy as np

from ...core.arrays import Array
from ...core.artefacts import Tree
from ...meshes.quadrature import mass_matrix
from ...solvers.discretisation import Discretisation
from ...solvers.navier_stokes import Driver, NavierStokes
from ...solvers.recording import Plan, record
from .. import defaults
from .job import Job


def simulate(
    job: Job,
    problem: Discretisation,
    basis: Tree,
    reynolds: float,
    starts: Array,
    samples: range,
    driver: Driver | None,
    extras: Tree | None = None,
) -> None:
    """Into the job's output `runs`. The samples before those of the range are not kept."""
    case = job.timed_case(basis)
    spacing = case.snapshots.spacing
    assert spacing
    mean, projector = basis["mean"], mass_matrix(problem.mesh) @ basis["modes"].T

    def observe(fields: Array) -> Array:
        return (fields - mean) @ projector

    runs, names = len(starts), problem.signal_names
    sizes = {
        "values": len(basis["modes"]),
        "signals": len(names),
        "velocity": len(mean),
        "pressure": len(problem.mesh.vertices),
    } | ({"inputs": len(case.flow.inputs)} if driver else {})
    plan = Plan(
        kind="runs",
        spacing=spacing,
        skip=samples.start,
        count=len(samples),
        shapes={name: (runs, size) for name, size in sizes.items()},
        observe=observe,
        stride=defaults.frame_stride(case.snapshots),
        extras={"names": names, "parameters": np.full((runs, 1), reynolds)} | (extras or {}),
        settings=job.settings,
    )
    viscosity, step = case.flow.viscosity(reynolds), case.flow.time_step
    simulation = NavierStokes(problem, viscosity, starts, mean, spacing, step, driver=driver)
    record(simulation, plan, job.outputs["runs"], job.checkpoint("runs"), job.comm)

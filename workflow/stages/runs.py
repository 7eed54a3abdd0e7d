"""Simulate one group of runs side by side from starts in the span of the modes."""

import numpy as np

from ...core import artefacts
from ...core.arrays import Array
from ...core.artefacts import Tree
from ...meshes.quadrature import mass_matrix
from ...solvers.navier_stokes import NavierStokes
from ...solvers.recording import Plan, record
from .. import defaults
from .flow_problem import flow_problem
from .job import Job

_RANDOM_GROUPS = ("training", "validation", "test", "long")
_EPSILON = 1e-3


def run(job: Job) -> None:
    problem = flow_problem(job)
    basis = artefacts.read(job.input("basis"), "basis")
    case = job.timed_case(basis)
    flow, settings, spacing = case.flow, case.runs, case.snapshots.spacing
    group, reynolds = job.wildcards["group"], float(job.wildcards["reynolds"])
    duration = getattr(settings, group if group in ("transient", "long") else "duration")
    assert spacing
    mean, modes = basis["mean"], basis["modes"][: basis["rank"]]
    unit = flow.reference_length * flow.reference_speed
    own_unit = defaults.size_unit(unit, _deviation(basis))
    if group == "transient":
        base = artefacts.read(job.input("base"), "base_flow")
        growth = base["eigenvalues"].real.max(initial=0)
        duration = duration or defaults.transient_time(job.time_unit(basis), growth)
        epsilon = settings.epsilon * unit if settings.epsilon else _EPSILON * own_unit
        starts = base["field"] + epsilon * modes[:1]
    else:
        count = 1 if group == "long" else getattr(settings, group)
        seed = [settings.seed, _RANDOM_GROUPS.index(group), round(1000 * reynolds)]
        weights = np.random.default_rng(seed).standard_normal((count, len(modes)))
        amplitude = settings.amplitude * unit if settings.amplitude else own_unit
        starts = mean + (weights * amplitude * _spread(basis)) @ modes
    projector = mass_matrix(problem.mesh) @ modes.T

    def observe(fields: Array) -> Array:
        return (fields - mean) @ projector

    runs, names = len(starts), problem.signal_names
    plan = Plan(
        kind="runs",
        spacing=spacing,
        skip=0,
        count=defaults.samples_in(duration, spacing) + 1,
        shapes={"values": (runs, len(modes)), "signals": (runs, len(names))},
        observe=observe,
        extras={"names": names, "parameters": np.full((runs, 1), reynolds)},
        settings=job.settings,
    )
    viscosity = flow.viscosity(reynolds)
    simulation = NavierStokes(problem, viscosity, starts, mean, spacing, flow.time_step)
    record(simulation, plan, job.outputs["runs"], job.checkpoint("runs"), job.comm)


def _deviation(basis: Tree) -> float:
    """Of the first coordinate, in the record where it is largest."""
    return max(each["values"][: each["kept"], 0, 0].std() for each in basis["records"].values())


def _spread(basis: Tree) -> Array:
    """1 for the leading modes and the shift mode, and less for modes that the flow barely uses."""
    spread = np.ones(basis["rank"])
    values = basis["singular_values"][: basis["pod_rank"]]
    spread[: len(values)] = np.minimum(2 * values / values[0], 1)
    return spread

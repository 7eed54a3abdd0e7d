"""Simulate one group of runs or a part of it, with random inputs if the flow has any."""

import numpy as np

from ...core import artefacts
from ...core.arrays import Array
from ...datasets import starts
from ...datasets.case_basis import CaseBasis
from ...datasets.groups import HELD_OUT
from ...datasets.input_signals import random_inputs
from ...solvers.discretisation import Discretisation
from ...solvers.perturbations import admissible
from .. import defaults
from ..groups import part_index
from .bases import simulated_basis, time_unit, timed_case
from .flow_problem import flow_problem
from .job import Job
from .parts import base_flows, in_shape, recorded_fields
from .simulation import simulate

# A group's place here is part of its seed.
_SEEDED = (
    *("training", "validation", "test", "long"),
    *("training_kicks", "validation_kicks", "test_kicks"),
)
# The default of `runs.epsilon`, in units of the flow's own amplitude.
_EPSILON = 1e-3
# Records that vary by less than this fraction of the nominal amplitude are steady.
_AT_REST = 1e-2


def run(job: Job) -> None:
    """Write the file of the runs."""
    basis, group = simulated_basis(job), job.wildcards["group"]
    problem = flow_problem(job, in_shape(job, basis.mesh))
    spacing, driver = timed_case(job, basis).snapshots.spacing, None
    assert spacing
    fields, settle, duration = _starts_and_times(job, basis, problem)
    skip = defaults.samples_in(settle, spacing)
    samples = range(skip, skip + defaults.samples_in(duration, spacing) + 1)
    if job.case.flow.inputs and group not in ("transient", "long"):
        frequency = basis.frequency if job.point.values else basis.records[0].frequency
        times = spacing * np.arange(samples.stop) * frequency
        actuation, rng = problem.constraints.actuation, _rng(job).spawn(1)[0]
        driver = random_inputs(actuation, times, len(fields), group.endswith("_kicks"), rng)
    simulate(job, problem, basis, job.point, fields, samples, driver)


def _starts_and_times(
    job: Job, basis: CaseBasis, problem: Discretisation
) -> tuple[Array, float, float]:
    """Return the fields to start from, the time that is not kept, and the time that is."""
    settings, group, unit = (
        timed_case(job, basis).runs,
        job.wildcards["group"],
        time_unit(job, basis),
    )
    flow, bases = job.case.flow, base_flows(job, basis.mesh)
    nominal = flow.reference_speed * flow.reference_length ** (basis.mesh.dimension / 2)
    deviation = max(each.settled[:, 0].std() for each in basis.records)
    if job.point.values:  # in a family, the first mode may only tell the points apart
        deviation = np.sqrt(np.linalg.eigvalsh(basis.settled_covariance)[-1])
    size = defaults.size_unit(nominal, deviation) if deviation > _AT_REST * nominal else nominal
    if group == "transient":
        growth = bases[0]["eigenvalues"].real.max(initial=0)
        offset = settings.epsilon * nominal if settings.epsilon else _EPSILON * size
        duration = settings.transient or defaults.transient_time(unit, growth)
        mode = admissible(problem, basis.modes[:1]) if job.point.values else basis.modes[:1]
        return bases[0]["field"] + offset * mode, 0, duration
    duration = (settings.long if group == "long" else settings.duration) or 0
    if group.endswith("_kicks"):
        speed = (size / unit ** (basis.mesh.dimension / 2)) ** (2 / (2 + basis.mesh.dimension))
        base_flow = bases[0]["field"] if bases else None
        return _perturbed(job, basis, problem, base_flow, speed * unit, speed), 0, duration
    count = 1 if group == "long" else getattr(settings, group)
    size = settings.amplitude * nominal if settings.amplitude else size
    if job.point.values:
        fields = starts.in_family(problem, basis, np.array(job.point.row), count, size, _rng(job))
    else:
        fields = starts.random_starts(basis, count, size, _rng(job), _tried(job))
    return fields, settings.settle, duration


def _tried(job: Job) -> tuple[Array, Array] | None:
    """Return the starts of the training runs so far and the last round's errors, if it has any."""
    if not job.inputs.get("earlier"):
        return None
    with artefacts.opened(job.input("earlier"), "model") as file:
        found = artefacts.get(file["record/round"])
    return (found["starts"], found["errors"]) if "starts" in found else None


def _perturbed(
    job: Job,
    basis: CaseBasis,
    problem: Discretisation,
    base: Array | None,
    length: float,
    speed: float,
) -> Array:
    """Return perturbed starts. `length` and `speed` are the scales of the flow's own motion."""
    kicks, rng = job.case.kicks, _rng(job)
    count = getattr(kicks, job.wildcards["group"].removesuffix("_kicks"))
    region = [each for each in vars(kicks.region).values() if each] if kicks.region else None
    centres = starts.perturbation_centres(basis, region, count, rng)
    ranges = length * np.array(kicks.width), speed * np.array(kicks.strength)
    patches = starts.localised_perturbations(problem, centres, *ranges, rng)
    with recorded_fields(job, basis.mesh) as snapshots:
        return patches + starts.settled_starts(snapshots, basis.records[0].kept, base, count, rng)


def _rng(job: Job) -> np.random.Generator:
    """Return a generator of its own for each group, point, part and round."""
    runs, group = job.case.runs, job.wildcards["group"]
    label = job.wildcards["point"]
    point = int(label[1:]) if label[0].isalpha() else round(1000 * float(label))
    seed = [runs.seed, _SEEDED.index(group), point, runs.test_seed if group in HELD_OUT else 0]
    part = part_index(job.wildcards.get("part", ""))
    if number := job.wildcards.get("number"):
        return np.random.default_rng([*seed, part, int(number)])
    return np.random.default_rng([*seed, part] if part else seed)

"""Train the closure and the velocity decoder of one round, and split their validation error."""

from dataclasses import asdict, replace

import numpy as np

from ...analysis import error_sources, skill
from ...analysis.families import next_points
from ...closure.model.model_file import ModelFile
from ...closure.training.error_statistics import measure_statistics
from ...closure.training.trainer import train
from ...core.artefacts import Tree
from ...datasets.groups import TRAINING, VALIDATION
from ...datasets.splits import CaseData
from ..config import MAX_POINTS
from ..models import training_problem, with_velocity
from ..plans import Plan, Review
from ..points import point_of
from .bases import simulated_basis
from .data import case_data
from .job import Job

# New points are chosen among this many times as many as there are already.
_CANDIDATES = 8


def run(job: Job) -> None:
    """Write the round's model."""
    case, checkpoint = job.case, job.checkpoint("model")
    framed = () if case.runs.settle else ("record", *TRAINING, *VALIDATION)
    data = case_data(job, simulated_basis(job), framed, with_images=True, with_norms=["validation"])
    plan = Review.read(job.input("review")).plans[-1] if job.inputs["review"] else Plan()
    earlier = None if plan.closure == "new" else ModelFile.read(job.input("earlier"))
    if earlier and plan.closure == "kept":
        stored = ModelFile(earlier.dynamics, record=earlier.record)
    else:
        problem = replace(
            training_problem(data), earlier=earlier.neural_dynamics if earlier else None
        )
        dynamics, record = train(problem, case.closure, case.training, job.threads, checkpoint)
        stored = ModelFile(dynamics, record=record)
    runs = data.groups["training"], data.groups["validation"]
    if case.runs.settle:
        sources = error_sources.of_valid_time(stored.dynamics, *runs, data.basis.rank)
    else:
        stored = with_velocity(stored, data, case.decoder, case.training.seed)
        sources = error_sources.of_fields(stored, *runs)
    found = {"coordinates": stored.dynamics.rank, "sources": asdict(sources)}
    if case.parameters:
        found["next_points"] = _next_points(job, stored, data)
    elif not case.runs.settle:
        found |= _errors_by_start(stored, data)
    stored = replace(stored, record=stored.record | {"round": found}, settings=job.settings)
    stored.write(job.outputs["model"])
    checkpoint.discard()


def _next_points(job: Job, stored: ModelFile, data: CaseData) -> list[str]:
    """Return the labels of the points at which more runs would help most."""
    statistics = measure_statistics(stored.dynamics, None, data.training, data.validation)
    count = min(_CANDIDATES * len(statistics.points), MAX_POINTS)
    labels = [f"p{number + 1}" for number in range(count)]
    candidates = np.array([point_of(job.case, label).row for label in labels])
    runs = data.groups["validation"]
    errors = error_sources.field_errors(stored, runs)[:, 0]
    return [labels[n] for n in next_points(stored.dynamics, statistics, candidates, runs, errors)]


def _errors_by_start(stored: ModelFile, data: CaseData) -> Tree:
    """Return where each training run began, and the model's error along it."""
    runs = data.groups["training"]
    starts = np.array([run.states[0, : data.basis.rank] for run in runs])
    return {"starts": starts, "errors": skill.errors(stored.dynamics, runs)}

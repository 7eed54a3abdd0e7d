"""Split the validation error of a model into its sources, to see what would lower it most.

| Source | Its squared error is |
|---|---|
| `modes` | that of the part of the field that lies outside all modes |
| `decoder` | that of the decoder when it is given the true coordinates of training runs |
| `dynamics` | what a forecast of training runs adds to that |
| `data` | what validation runs add to the errors of the decoder and the dynamics |
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..closure.model.dynamics import Dynamics
from ..closure.model.model_file import ModelFile
from ..closure.trajectory import Trajectory
from ..core.arrays import Array
from ..datasets.groups import forecast_samples
from . import skill
from .field_errors import squared_norms

# At most this many training runs are measured, and this many forecasts of a chaotic flow.
_MOST_RUNS, _STARTS = 64, 128
_RESAMPLINGS = 400
# This error stands for a forecast that has diverged.
_DIVERGED = 1e3


@dataclass(frozen=True)
class ErrorSources:
    """Hold a validation error and its sources, whose squares add up to about its square."""

    error: float
    """The median field error, or for a chaotic flow, 1 over the median valid time."""
    deviation: float
    """The standard error of that median."""
    parts: dict[str, float]


def of_fields(
    stored: ModelFile, training: Sequence[Trajectory], validation: Sequence[Trajectory]
) -> ErrorSources:
    """Split the field error. The validation runs must have the norm of what no mode holds."""
    errors = field_errors(stored, validation)
    total, decoded, missed = np.median(errors, axis=0) ** 2
    trained, trained_decoded, _ = np.median(field_errors(stored, _some(training)), axis=0) ** 2
    decoder = min(trained_decoded, decoded - missed)
    dynamics = min(trained - trained_decoded, total - decoded)
    squares = np.maximum([missed, decoder, dynamics], 0)
    parts = np.sqrt([*squares, max(total - squares.sum(), 0)])
    return _with_deviation(errors[:, 0], dict(zip(("modes", "decoder", "dynamics", "data"), parts)))


def of_valid_time(
    dynamics: Dynamics, training: Sequence[Trajectory], validation: Sequence[Trajectory], rank: int
) -> ErrorSources:
    """Split 1 over the valid time of the first `rank` coordinates, which no decoder affects."""
    samples = forecast_samples(len(validation[0].times) - validation[0].first)
    on_training, on_validation = (
        1
        / np.maximum(skill.valid_times(dynamics, runs, _STARTS, samples, rank)[0], dynamics.spacing)
        for runs in (_some(training), validation)
    )
    total, trained = np.median(on_validation), np.median(on_training)
    parts = {"dynamics": min(trained, total), "data": np.sqrt(max(total**2 - trained**2, 0))}
    return _with_deviation(on_validation, parts)


def _some(runs: Sequence[Trajectory]) -> Sequence[Trajectory]:
    return runs[:: -(-len(runs) // _MOST_RUNS)]


def _with_deviation(errors: Array, parts: dict[str, float]) -> ErrorSources:
    medians = np.median(
        np.random.default_rng(0).choice(errors, (_RESAMPLINGS, len(errors))), axis=1
    )
    parts = {key: float(value) for key, value in parts.items()}
    return ErrorSources(float(np.median(errors)), float(medians.std()), parts)


def field_errors(stored: ModelFile, runs: Sequence[Trajectory]) -> Array:
    """Return each run's error in a forecast, with true coordinates, and outside the modes."""
    rows = []
    for run, z in zip(runs, skill.follow(stored.dynamics, runs)):
        if "velocity" not in run.frames.missed:
            nothing = {"velocity": np.zeros(len(run.frames.samples))}
            run = replace(run, frames=replace(run.frames, missed=nothing))
        true = stored.dynamics.states_along(run.times, run.states, run.conditions())[run.first :]
        (forecast, sizes), (decoded, _) = (
            squared_norms(stored, "velocity", run, each) for each in (z, true)
        )
        missed = run.frames.missed["velocity"][run.usable_frames()]
        rows.append(np.sqrt(np.sum([forecast, decoded, missed], axis=1) / sizes.sum()))
    return np.minimum(rows, _DIVERGED)

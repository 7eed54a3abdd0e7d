"""From a user's trajectories, and perhaps operators, to a model."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array
from ..core.errors import CdromError
from ..core.settings import validate
from . import operators as operator_tools
from .model.model import Model
from .model.model_file import ModelFile
from .settings import MAX_RANK, ClosureSettings, TrainingSettings
from .trajectory import Trajectory, checked_samples

# The fewest samples that leave some for validation, and the most values that fit a laptop.
MIN_SAMPLES = 20
MAX_VALUES = 50_000_000
_VALIDATION_SHARE = 0.15
# A trajectory lingers while it stays within this share of the data's size from its start.
_NEAR = 1e-3
# Directions in which it moves less than this share of its main motion say nothing of the rest.
_UNSEEN = 1e-3


def fit(
    trajectories: Sequence[tuple[ArrayLike, ArrayLike]],
    operators: Mapping[str, ArrayLike] | None = None,
    *,
    closure: Mapping[str, Any] | None = None,
    training: Mapping[str, Any] | None = None,
    threads: int = 2,
) -> Model:
    """Train a closure on pairs of times, (samples,), and coordinates, (samples, rank).

    `operators` holds `L`, `Q` and optionally `C`; without it they are inferred. `closure` and
    `training` take the keys of those sections of a case. The end of each trajectory is kept for
    validation. A `UserWarning` says if the operators do not fit the data.
    """
    form = validate(ClosureSettings, closure or {}, "closure")
    if "scaling" not in form.model_fields_set:  # the columns of a table may be in any units
        form = form.model_copy(update={"scaling": "per_mode"})
    schedule = validate(TrainingSettings, training or {}, "training")
    runs = _checked(trajectories)
    parts = [run.split(round(len(run.times) * (1 - _VALIDATION_SHARE))) for run in runs]
    fitted, validation = zip(*parts)
    if operators is None:
        galerkin = operator_tools.infer(fitted)
    else:
        galerkin = operator_tools.from_arrays(operators, runs[0].states.shape[1])
        if problem := operator_tools.mismatch(galerkin, runs):
            warnings.warn(problem, stacklevel=2)

    from .training.calibration import calibrate
    from .training.trainer import Problem, train  # after the checks: PyTorch is slow to import

    task = Problem(galerkin, fitted, validation, _steady_state(fitted))
    dynamics, record = train(task, form, schedule, threads)
    settings = {"closure": form.model_dump(), "training": schedule.model_dump()}
    trust = calibrate(dynamics, validation)
    return Model(ModelFile(dynamics, trust=trust, record=record, settings=settings))


def _checked(trajectories: Sequence[tuple[ArrayLike, ArrayLike]]) -> list[Trajectory]:
    if not len(trajectories) or any(len(each) != 2 for each in trajectories):
        raise CdromError("trajectories should be a list of pairs: [(times, coordinates), ...]")
    runs = [
        Trajectory(*checked_samples(times, states, f"trajectory {number}"))
        for number, (times, states) in enumerate(trajectories, start=1)
    ]
    if len(ranks := sorted({run.states.shape[1] for run in runs})) > 1:
        raise CdromError(f"the trajectories have different numbers of coordinates: {ranks}")
    if ranks[0] > MAX_RANK:
        raise CdromError(f"{ranks[0]} coordinates are over the limit of {MAX_RANK}: use --columns")
    if (shortest := min(len(run.times) for run in runs)) < MIN_SAMPLES:
        raise CdromError(f"a trajectory has {shortest} samples, and needs at least {MIN_SAMPLES}")
    if sum(run.states.size for run in runs) > MAX_VALUES:
        raise CdromError(f"the trajectories are over the limit of {MAX_VALUES:,} values: thin them")
    if not any(np.ptp(run.states, axis=0).any() for run in runs):
        raise CdromError("the data never changes, so there is nothing to learn")
    return runs


def _steady_state(runs: Sequence[Trajectory]) -> Array | None:
    """Where a trajectory lingers at its start, if one does: the fixed point of its linear fit."""
    near = _NEAR * np.linalg.norm(np.vstack([run.states for run in runs]).std(axis=0))
    for run in runs:
        count = int(np.argmax(np.linalg.norm(run.states - run.states[0], axis=1) > near))
        if count >= max(MIN_SAMPLES, 4 * run.states.shape[1]):
            early = run.until(count)
            # At rest a = a_s + J^-1 da/dt, so the intercept of this fit is a_s.
            given = np.insert(early.derivative(), 0, near, axis=1)
            return near * np.linalg.lstsq(given, early.states, rcond=_UNSEEN)[0][0]
    return None

"""Divide runs into the data that a model is fitted to and the data that it is tested on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from ...core.arrays import Array
from ..model.dynamics import Dynamics
from ..trajectory import Trajectory
from .parameters import testable_groups

_VALIDATION_SHARE = 0.15
# With this many runs, whole runs are held out, so that validation includes their transients.
_MANY_RUNS = 6
# The verdict holds out this last share of each run, and this early stretch of a transient.
LAST_SHARE, _EARLY = 0.3, (0.15, 0.35)
# The verdict leaves out at most this many runs, one at a time.
_LEFT_OUT = 3
# A run is still decaying if its fluctuation falls by this factor over the last share.
_DECAYS = 0.7
# A run starts at a steady state if at least this many samples stay within this fraction of the
# data's standard deviation from the first one.
_NEAR, _FEWEST_STEADY = 1e-3, 20
# The fit of that steady state ignores directions with a smaller relative singular value.
_RCOND = 1e-3
# This first share of a run is compared with the rest, on at most so many samples.
_START, _COMPARED_SAMPLES = 0.4, 3000


@dataclass(frozen=True, eq=False)
class Fold:
    """Hold data to fit, and other data to test on, whose history comes before its `first`."""

    training: list[Trajectory]
    tested: list[Trajectory]
    is_tail: bool = False
    """Whether the tested stretches are the ends of their runs."""
    shrinks_by: float = 1.0
    """How much smaller the motion is expected to be after the end of the data."""


def split(runs: Sequence[Trajectory]) -> tuple[list[Trajectory], list[Trajectory]]:
    """Split the runs into training and validation data.

    With few runs, the end of each is held out. With many, whole runs are held out, and a run that
    starts from a steady state stays in the training data. With parameters, the runs at the most
    central values are held out, if the others can show the effect of the parameters.
    """
    training, validation = hold_out(runs)
    return training, [with_history(run) for run in validation]


def hold_out(runs: Sequence[Trajectory]) -> tuple[list[Trajectory], list[Trajectory]]:
    """Return the parts of `split`, in which a whole held-out run has no history."""
    if groups := testable_groups(runs):
        fold = _without(runs, groups[0])
        return fold.training, fold.tested
    if len(runs) < _MANY_RUNS or runs[0].parameters.size:
        return _cut(runs, _VALIDATION_SHARE)
    free = [n for n, run in enumerate(runs) if steady_state([run]) is None] or range(len(runs))
    count = min(round(_VALIDATION_SHARE * len(runs)), len(free))
    held = {free[int((place + 0.5) * len(free) / count)] for place in range(count)}
    return [run for n, run in enumerate(runs) if n not in held], [runs[n] for n in sorted(held)]


def with_history(run: Trajectory) -> Trajectory:
    """Set the start of a whole held-out run aside as its history."""
    return run if run.first else run.split(round(_VALIDATION_SHARE * len(run.times)))[1]


def further_folds(base: Dynamics, runs: Sequence[Trajectory]) -> list[Fold]:
    """Return the tests of the verdict, besides the validation data that chose the model.

    With few runs, a longer end is held out. Several runs are left out in turn. A single run with
    a transient gives up an early stretch, whose amplitude differs from that of its end. With
    parameters, further values are left out in turn, starting with the least central ones.
    """
    if groups := testable_groups(runs):
        return [_without(runs, group) for group in groups[:0:-1][:_LEFT_OUT]]
    folds, has_parameters = [], bool(runs[0].parameters.size)
    if len(runs) < _MANY_RUNS or has_parameters:
        training, tested = _cut(runs, LAST_SHARE)
        folds.append(Fold(training, tested, True, float(np.median([decay(base, r) for r in runs]))))
    if has_parameters:
        return folds
    if len(runs) > 1:
        # The run that reaches farthest stays, since a forecast beyond the data gets a warning.
        order = np.argsort([np.linalg.norm(base.scaled(run.states), axis=1).max() for run in runs])
        places = np.linspace(0, len(runs) - 2, _LEFT_OUT).astype(int)
        for n in order[np.unique(places)[::-1]].tolist():
            folds.append(Fold([*runs[:n], *runs[n + 1 :]], [runs[n]]))
    elif not has_settled(base.scaled((run := runs[0]).states)):
        start, stop = (round(share * len(run.times)) for share in _EARLY)
        rest = Trajectory(run.times[stop:], run.states[stop:], inputs=run.inputs)
        folds.append(Fold([run.until(start), rest], [replace(run.until(stop), first=start)]))
    return folds


def _without(runs: Sequence[Trajectory], group: Sequence[int]) -> Fold:
    return Fold([run for n, run in enumerate(runs) if n not in group], [runs[n] for n in group])


def _cut(runs: Sequence[Trajectory], share: float) -> tuple[list[Trajectory], list[Trajectory]]:
    parts = [run.split(round(len(run.times) * (1 - share))) for run in runs]
    return [fitted for fitted, _ in parts], [rest for _, rest in parts]


def decay(base: Dynamics, run: Trajectory) -> float:
    """Return the factor by which an unforced run shrinks over its last share, or else 1."""
    x, count = base.scaled(run.states), round(LAST_SHARE * len(run.times))
    before, since = (np.linalg.norm(v.std(axis=0)) for v in (x[-2 * count : -count], x[-count:]))
    return float(since / before) if since < _DECAYS * before and not base.input_names else 1.0


def has_settled(x: Array) -> bool:
    """Return whether a run starts on its attractor.

    It does if its first part is about as close to the remaining samples as its last part is.
    """
    x = x[:: 1 + len(x) // _COMPARED_SAMPLES]
    count = max(int(_START * len(x)), 1)
    early, late = (
        np.quantile(KDTree(each[count:]).query(each[:count])[0], 0.95) for each in (x, x[::-1])
    )
    return bool(early <= 2 * late + 0.05 * np.linalg.norm(x.std(axis=0)))


def steady_state(runs: Sequence[Trajectory]) -> Array | None:
    """Return the steady state, (rank,), at which one of the runs starts, or None.

    It is the fixed point of a linear fit to the samples that stay near the start.
    """
    if runs[0].inputs.values.size or runs[0].parameters.size:
        return None
    near = _NEAR * np.linalg.norm(np.vstack([run.states for run in runs]).std(axis=0))
    for run in runs:
        count = int(np.argmax(np.linalg.norm(run.states - run.states[0], axis=1) > near))
        if count >= max(_FEWEST_STEADY, 4 * run.states.shape[1]):
            early = run.until(count)
            # Near the steady state a_s, a = a_s + J^-1 da/dt. The intercept of the fit is a_s.
            given = np.insert(early.derivative(), 0, near, axis=1)
            return near * np.linalg.lstsq(given, early.states, rcond=_RCOND)[0][0]
    return None

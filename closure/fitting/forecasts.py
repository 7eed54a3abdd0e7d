"""Measure the error of a model on a fixed set of forecasts along known runs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...core.arrays import Array
from ..model.dynamics import Dynamics
from ..model.integration import RunStart
from ..training.validation_forecasts import latest_start
from ..trajectory import Inputs, Trajectory

_STARTS, _TIMES, _DENSER = 24, 33, 2
# A short and a long forecast last at most so many periods.
SHORT, LONG = 16, 512
# By default a forecast lasts at most this fraction of a typical run.
_LONGEST = 0.8
# The error at a time is the rms over about this many samples since the time before.
_SAMPLES_EACH = 6
_DIVERGED = 1e3


@dataclass(frozen=True)
class _Truth:
    """Hold the arguments of one forecast, and the data that it is compared with."""

    history: tuple[Array, Array, Array]
    parameters: Array
    inputs: Inputs
    offsets: Array
    x: Array
    places: Array
    """For each sample, the index of the time to whose error it belongs."""
    size: float


@dataclass(frozen=True)
class Forecasts:
    """Hold a fixed set of forecasts on which models are compared.

    The error of a forecast is relative to the standard deviation of the stretch that it covers,
    but at most to `size`, which is that of all the data. A quiet stretch thus counts fully.
    """

    base: Dynamics
    starts: list[RunStart]
    times: Array
    size: float
    shrinks_by: float = 1.0
    """A factor on the standard deviation of each stretch."""
    quietest: float = 0.05
    """That standard deviation counts as at least this fraction of `size`."""

    @classmethod
    def along(
        cls,
        base: Dynamics,
        runs: Sequence[Trajectory],
        size: float,
        periods: float = SHORT,
        share: float = _LONGEST,
        count: int = _STARTS,
    ) -> Self:
        """Spread `count` starts along the runs, for forecasts over a `share` of a typical run.

        Each start is followed by data for at least half of that time.
        """
        typical = np.median([run.duration for run in runs])
        horizon = min(2 * periods * base.half_period, share * typical)
        starts = []
        for run in runs[:: 1 + len(runs) // (2 * _STARTS)]:
            latest = latest_start(run, horizon)
            places = np.linspace(run.first, latest, -(-count // len(runs)), dtype=int)
            starts += [(run, at) for at in np.unique(places).tolist()]
        longest = max(run.times[-1] - run.times[at] for run, at in starts)
        # The times are denser at first, since some motion can be forecast only briefly.
        horizon, shares = min(horizon, longest), np.linspace(0, 1, _TIMES)[1:] ** _DENSER
        steps = np.unique(np.ceil(shares * max(horizon // base.spacing, 1)))
        return cls(base, starts, np.append(0, steps) * horizon / steps[-1], size)

    @classmethod
    def whole(cls, base: Dynamics, runs: Sequence[Trajectory], size: float) -> Self:
        """Plan one forecast of each run, from the end of its history to its end."""
        return cls.along(base, runs, size, LONG, share=1, count=1)

    def errors(self, dynamics: Dynamics) -> Array:
        """Return the rms relative error of a model at each time, (times,)."""
        distances = []
        with np.errstate(all="ignore"):  # a forecast may diverge
            for batch in self._batches:
                starts = np.array([dynamics.initial_state(*each.history) for each in batch])
                parameters = np.array([each.parameters for each in batch])
                inputs = [each.inputs for each in batch]
                z = dynamics.integrate(starts, parameters, batch[0].offsets, "", inputs)
                x = self.base.scaled(dynamics.coordinates(z))
                for own, truth in zip(x, batch):
                    distances.append(np.linalg.norm(own[: len(truth.x)] - truth.x, axis=1))
        return self._combined(distances)

    def errors_of_the_mean(self) -> Array:
        """Return the relative error, (times,), of always predicting the training mean."""
        return self._combined([np.linalg.norm(truth.x, axis=1) for truth in self._truths])

    def errors_of(self, noise: float) -> Array:
        """Return the relative error, (times,), of forecasts that miss only by the noise."""
        return self._combined([np.full(len(truth.x), noise) for truth in self._truths])

    def with_history(self, duration: float) -> Self:
        """Return the same forecasts from histories that are cut to a duration."""
        starts = []
        for run, at in self.starts:
            first = int(np.searchsorted(run.times, run.times[at] - duration))
            starts.append(
                (replace(run, times=run.times[first:], states=run.states[first:]), at - first)
            )
        return replace(self, starts=starts)

    def _combined(self, distances: Sequence[Array]) -> Array:
        relative = np.concatenate([d / truth.size for d, truth in zip(distances, self._truths)])
        places = np.concatenate([truth.places for truth in self._truths])
        counts = np.bincount(places)
        squares = np.bincount(places, np.fmin(relative, _DIVERGED) ** 2)
        filled = np.flatnonzero(counts)
        errors = np.sqrt(squares[filled] / counts[filled])
        return np.append(0, np.interp(np.arange(1, len(self.times)), filled, errors))

    @property
    def _truths(self) -> list[_Truth]:
        return [truth for batch in self._batches for truth in batch]

    @cached_property
    def _batches(self) -> list[list[_Truth]]:
        """Group the forecasts whose times agree, with the longest of each group first."""
        runs = {id(run): run for run, _ in self.starts}
        conditions = {key: run.conditions() for key, run in runs.items()}
        truths = [self._truth(run, at, conditions[id(run)]) for run, at in self.starts]
        batches: list[list[_Truth]] = []
        for truth in sorted(truths, key=lambda each: -len(each.x)):
            shared = batches[-1][0].offsets[: len(truth.x)] if batches else np.inf
            if np.abs(shared - truth.offsets).max() < 1e-9 * self.base.spacing:
                batches[-1].append(truth)
            else:
                batches.append([truth])
        return batches

    def _truth(self, run: Trajectory, at: int, conditions: Array) -> _Truth:
        ahead, horizon = run.times - run.times[at], self.times[-1]
        stop = max(int(np.searchsorted(ahead, horizon * (1 + 1e-9), "right")), at + 2)
        samples = np.arange(at + 1, stop)
        places = np.searchsorted(self.times[:-1] * (1 + 1e-9), ahead[samples])
        # Samples are drawn at random, so that they cannot fall in step with an oscillation.
        chances = _SAMPLES_EACH * self.base.spacing / np.diff(self.times)[places - 1]
        is_drawn = np.random.default_rng(0).random(len(samples)) < chances
        is_drawn[0] = True
        samples, places = samples[is_drawn], places[is_drawn]
        # A stretch that is shorter than a period is extended backwards for its fluctuation.
        first = min(at, int(np.searchsorted(ahead, ahead[stop - 1] - 2 * self.base.half_period)))
        own = np.linalg.norm(self.base.scaled(run.states[first:stop]).std(axis=0))
        return _Truth(
            (run.times[: at + 1], run.states[: at + 1], conditions[: at + 1]),
            run.parameters,
            Inputs(ahead[at:stop], run.inputs.at(run.times[at:stop])),
            ahead[samples],
            self.base.scaled(run.states[samples]),
            places,
            float(np.clip(self.shrinks_by * own, self.quietest * self.size, self.size)),
        )

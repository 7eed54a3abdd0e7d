"""Run an ensemble Kalman filter on a model, through one window of samples after another.

All samples of a window update the members at its end together (the asynchronous EnKF). The cost
therefore depends on the duration of the data, and hardly on the number of samples.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...core.arrays import Array
from ..trajectory import Trajectory
from .dynamics import Dynamics
from .error_statistics import ErrorStatistics
from .innovations import Record, records_of
from .interpolation import FEWEST_STEPS, NODES, cubic_stencil
from .kalman import ErrorScale, analyse, draw_members
from .observations import Observer

# There are three members for each coordinate, but no fewer and no more than these.
_FEWEST_MEMBERS, _MOST_MEMBERS = 48, 256
# A window holds at most this many values, unless a single sample has more.
_MOST_VALUES = 20_000
# After a gap of this many windows, the filter starts again from the training states.
_LONGEST_GAP = 64
# The first members are chosen by comparing at most this many values of each sample.
_COMPARED = 256
# The filter remembers its outliers and innovations for this many windows.
_REMEMBERED = 72
# The model is first assumed to be off by this fraction of the fluctuation in one window.
_FIRST_ERROR = 0.1
# In the first windows, outliers and large corrections may be the fault of the first members.
_SPIN_UP = 3
# The filter keeps this many of its latest corrections.
_CORRECTIONS = 2
# An innovation is explained by noise of up to this multiple of the stated deviation.
_NOISE_MARGIN = 1.2
# An unknown parameter stays within this multiple of its trained range.
_FARTHEST = 1.3
_SLACK = 1e-6


@dataclass(frozen=True)
class Ensemble:
    """Hold the state of the filter after the samples up to `time`."""

    time: float
    members: Array
    """The states z, (members, size), followed by any unknown parameters in scaled form."""
    scale: ErrorScale
    records: tuple[Record, ...] = ()
    windows: int = 0
    """The number of windows so far, which seeds the random numbers of the next."""
    corrections: tuple[Array, ...] = ()
    """The latest changes of the mean by an update. They show errors that the members miss."""


@dataclass(frozen=True)
class Assimilation:
    """Hold all that the filter needs besides its state and the samples."""

    dynamics: Dynamics
    statistics: ErrorStatistics
    observer: Observer
    noise: Array
    """The standard deviation of the noise in each value, (values,)."""
    conditions: Trajectory
    """The parameters, of which unknown ones are NaN, and the inputs. Its samples are not used."""

    def parameters_of(self, members: Array) -> Array:
        """Return the parameters of each member, (members, parameters)."""
        known = self.conditions.parameters
        if not (unknown := np.isnan(known)).any():
            return np.tile(known, (len(members), 1))
        scaled = np.zeros((len(members), len(known)))
        scaled[:, unknown] = np.clip(members[:, self.dynamics.size :], -_FARTHEST, _FARTHEST)
        return np.where(unknown, self.dynamics.unscaled_parameters(scaled), known)

    def through(
        self, ensemble: Ensemble | None, times: Array, values: Array, whole_windows: bool = False
    ) -> tuple[Ensemble | None, int]:
        """Assimilate samples, (samples, values). Return the ensemble and how many were used.

        With `whole_windows`, the samples of the last window are left, as more may belong to it.
        """
        window, done = self.statistics.window, 0
        while done < len(times):
            if ensemble and times[done] - ensemble.time > _LONGEST_GAP * window:
                ensemble = None
            start = max(ensemble.time, times[done] - window) if ensemble else times[done]
            stop = int(np.searchsorted(times, start + window * (1 + _SLACK)))
            stop = max(min(stop, done + _MOST_VALUES // values.shape[1]), done + 1)
            if whole_windows and stop == len(times):
                break
            samples = times[done:stop], values[done:stop]
            before = self.advanced(ensemble, start) if ensemble else self._first(*samples)
            ensemble, done = self._updated(before, *samples), stop
        return ensemble, done

    def _first(self, times: Array, values: Array) -> Ensemble:
        """Choose the training states whose forecasts fit the first window best."""
        states = self.statistics.states.astype(float)
        columns = np.random.default_rng(0).permutation(values.shape[1])[:_COMPARED]
        rows = np.unique(np.linspace(0, len(times) - 1, NODES, dtype=int))
        observed = replace(self, observer=self.observer.of_values(columns))
        predicted = observed._predicted(states, times[0], times[rows])[1]
        with np.errstate(all="ignore"):
            squares = np.nan_to_num(
                (predicted - values[rows][:, columns]) ** 2 / self._variance[columns]
            )
            # With the logarithm, one bad sample cannot decide the choice.
            misfits = np.log1p(squares.mean(axis=2)).sum(axis=1)
        misfits[~np.isfinite(predicted).all(axis=(1, 2))] = np.inf
        rank = self.dynamics.rank
        count = int(np.clip(3 * rank, _FEWEST_MEMBERS, _MOST_MEMBERS))
        scale = _FIRST_ERROR * np.sqrt(rank) / np.linalg.norm(self.statistics.process[:, :rank])
        members = states[np.resize(np.argsort(misfits), count)]
        return Ensemble(times[0], members, ErrorScale(max(float(scale), 1)))

    def advanced(self, ensemble: Ensemble, end: float) -> Ensemble:
        """Carry the members over a gap in the samples, and add process noise on the way."""
        window, process = self.statistics.window, self.statistics.process
        count = int(np.ceil((end - ensemble.time) / window - _SLACK))
        if count < 1:
            return replace(ensemble, time=end)
        edges, members = np.linspace(ensemble.time, end, count + 1), ensemble.members
        rng = np.random.default_rng(ensemble.windows)
        for start, span in zip(edges, np.diff(edges)):
            noise = rng.standard_normal((len(members), len(process))) @ process
            members = self._integrate(members, start, np.array([span]))[:, 0]
            members = members + ensemble.scale.value * span / window * (noise - noise.mean(axis=0))
        return replace(ensemble, time=end, members=members)

    def _updated(self, ensemble: Ensemble, times: Array, values: Array) -> Ensemble:
        """Forecast the members through a window, and correct them by its samples."""
        members, predicted = self._predicted(ensemble.members, ensemble.time, times)
        if not (finite := np.isfinite(predicted).all(axis=(1, 2))).all():
            # A member that has diverged is replaced by a copy of another one.
            if not finite.any():
                return self._updated(self._first(times, values), times, values)
            chosen = np.resize(np.flatnonzero(finite), len(members))
            members, predicted = members[chosen], predicted[chosen]
        norm, process = np.sqrt(len(members) - 1), self.statistics.process
        innovation = values - predicted.mean(axis=0)
        deviations = (predicted - predicted.mean(axis=0)) / norm
        # The error of the dynamics grows in proportion to the time. The error of the decoder
        # changes from one independent value to another over a window.
        growth = (times - ensemble.time) / self.statistics.window
        of_dynamics = process[:, : self.dynamics.rank] @ self.observer.modes
        turn = np.pi / 2 * growth
        parts = [
            (of_dynamics, growth),
            *((self.observer.errors, f(turn)) for f in (np.cos, np.sin)),
        ]
        errors = np.concatenate([rows[:, None] * factor[:, None] for rows, factor in parts])
        found = analyse(innovation, deviations, errors, self._variance, ensemble.scale)
        mean = members.mean(axis=0)
        moved = (mean - ensemble.members.mean(axis=0))[: self.dynamics.rank]
        directions = np.vstack([(members - mean) / norm, growth[-1] * process])
        correction = found.mean[: len(directions)] @ directions
        factor = found.factor[:, : len(directions)] @ directions
        members = mean + correction + draw_members(factor, self.statistics.weights, len(members))
        explained = np.sum(deviations**2, axis=0) + (_NOISE_MARGIN * self.noise) ** 2
        motion = np.outer(growth / (growth[-1] or 1), moved @ self.observer.modes)
        fluctuation, corrections = self.observer.fluctuation, ensemble.corrections
        records = records_of(times, innovation, explained, motion, found.outliers, fluctuation)
        if ensemble.windows < _SPIN_UP:
            records = [replace(each, rejected=0) for each in records]
        else:
            corrections = (*corrections, correction)[-_CORRECTIONS:]
        since = times[-1] - _REMEMBERED * self.statistics.window
        kept = (*(each for each in ensemble.records if each.time > since), *records)
        return Ensemble(times[-1], members, found.scale, kept, ensemble.windows + 1, corrections)

    def _predicted(self, states: Array, start: float, times: Array) -> tuple[Array, Array]:
        """Return the states at the last of the times, and their values at all of them.

        The values are (states, samples, values). If there are many samples, they are interpolated.
        """
        offsets = nodes = times - start
        if len(times) > NODES:
            nodes = np.linspace(0, offsets[-1], NODES)
        z = self._integrate(states, start, nodes)
        conditions = np.tile(self.conditions.conditions(start + nodes), (len(states), 1))
        parameters = self.parameters_of(states)
        conditions[:, : parameters.shape[1]] = parameters.repeat(len(nodes), axis=0)
        with np.errstate(all="ignore"):
            rows = z.reshape(-1, z.shape[2])[:, : self.dynamics.size]
            values = self.observer.predict(self.dynamics, rows, conditions)
            values = values.reshape(len(states), len(nodes), -1)
            if len(times) > NODES:
                values = cubic_stencil(offsets / nodes[1], FEWEST_STEPS)[1] @ values
        return z[:, -1], values

    def _integrate(self, states: Array, start: float, offsets: Array) -> Array:
        inputs, size = [self.conditions.inputs.since(start)] * len(states), self.dynamics.size
        z = self.dynamics.integrate(
            states[:, :size], self.parameters_of(states), offsets, "", inputs
        )
        if states.shape[1] == size:
            return z
        return np.concatenate([z, states[:, None, size:].repeat(len(offsets), axis=1)], axis=2)

    @cached_property
    def _variance(self) -> Array:
        return self.noise**2 + self.observer.variance

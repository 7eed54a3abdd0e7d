"""Hold what the ensemble Kalman filter knows of a model: its typical states and errors."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...core.arrays import Array
from .dynamics import Dynamics
from .fields import Fields

STATES = 768
# The filter takes samples together in windows of this many periods.
_WINDOW = 0.22
# A covariance is cut to twice the rank, but to no fewer and no more directions than these.
_FEWEST_DIRECTIONS, _MOST_DIRECTIONS = 24, 96
# When the directions are chosen, an error of the memory counts this much, relative to its spread.
_MEMORY_WEIGHT = 0.25
# Errors above this quantile count with the square root of their size.
_UNCOMPRESSED = 0.95
# The errors that are assumed if a model has no statistics, relative to the spread of its states
# and of its decoder's coefficients.
_ASSUMED_STEP_ERROR, _ASSUMED_DECODER_ERROR = 0.03, 0.2
# The states of such a model are sampled from this many runs, at this many times over four periods.
_RUNS, _TIMES = 48, 16
# In scaled form, an unknown parameter first differs from a state's own by up to this much, and then
# drifts by the second value in each window. States are not shifted beyond the third.
_PARAMETER_JITTER, _PARAMETER_DRIFT, _FARTHEST = 0.3, 0.01, 1.5


@dataclass(frozen=True)
class ErrorStatistics:
    """Hold the prior of the filter, and the covariances of the model's errors.

    A covariance is stored as a factor F, (directions, size), so that it equals F.T @ F.
    """

    window: float
    """The duration over which `process` was measured."""
    states: Array
    """A sample of the states z in the training data, (states, size)."""
    process: Array
    """The factor of the error of z after one window. Its largest directions come first."""
    jitter: Array
    """The error of x between two time steps, (rank,). It is independent from sample to sample."""
    decoder: Array
    """The factor of the error in the coefficients of the main field's decoder."""
    roughness: Array
    """The noise that `noise.noise_level` finds in the scaled training data, (rank,)."""
    parameters: Array = field(default_factory=lambda: np.empty((0, 0)))
    """The parameters of each of the states, (states, parameters), if they are known."""
    points: Array = field(default_factory=lambda: np.empty((0, 0)))
    """The different parameters of the training runs, (points, parameters), if they are known."""
    settled: Array = field(default_factory=lambda: np.empty((0, 0)))
    """The last state of a run at each of those points, (points, size)."""

    @cached_property
    def weights(self) -> Array:
        """Return the `state_weights` of these states."""
        return state_weights(self.states, len(self.jitter))

    def at(self, dynamics: Dynamics, parameters: Array) -> Self:
        """Return the statistics with typical states for given parameters, or for a row each."""
        if not self.parameters.size:
            return self
        parameters = np.broadcast_to(parameters, self.parameters.shape)
        states = self.states + self._shift(dynamics, self.parameters, parameters)
        return replace(self, states=states, parameters=parameters)

    def with_unknowns(self, dynamics: Dynamics, parameters: Array) -> Self:
        """Append the parameters that are NaN to the state, in their scaled form.

        Each typical state has values near its own, and the process noise lets them drift.
        """
        unknown, rng = np.isnan(parameters), np.random.default_rng(0)
        scaled = rng.uniform(-1, 1, (len(self.states), len(parameters)))
        if self.parameters.size:
            own = dynamics.scaled_parameters(self.parameters)
            scaled = np.clip(own + _PARAMETER_JITTER * scaled, -1, 1)
        shifted = self.at(
            dynamics, np.where(unknown, dynamics.unscaled_parameters(scaled), parameters)
        )
        drift = np.pad(_PARAMETER_DRIFT * np.eye(unknown.sum()), [(0, 0), (dynamics.size, 0)])
        process = np.vstack([np.pad(self.process, [(0, 0), (0, len(drift))]), drift])
        states = np.hstack([shifted.states, scaled[:, unknown]])
        return replace(shifted, states=states, process=process)

    def settled_near(self, dynamics: Dynamics, points: Array) -> Array:
        """Return a state, (points, size), that is close to the settled flow at each point."""
        if not self.points.size:
            return np.tile(self.states[-1].astype(float), (len(points), 1))
        gaps = dynamics.scaled_parameters(points)[:, None] - dynamics.scaled_parameters(self.points)
        nearest = np.linalg.norm(gaps, axis=2).argmin(axis=1)
        return self.settled[nearest] + self._shift(dynamics, self.points[nearest], points)

    def _shift(self, dynamics: Dynamics, start: Array, end: Array) -> Array:
        """Return the change of the mean state between parameters, from a linear regression."""
        own, start, end = map(dynamics.scaled_parameters, (self.parameters, start, end))
        slopes = np.linalg.lstsq(own - own.mean(axis=0), self.states)[0]
        return (np.clip(end, -_FARTHEST, _FARTHEST) - start) @ slopes

    @classmethod
    def assumed(cls, dynamics: Dynamics, fields: Fields | None) -> Self:
        """Make statistics from the model's own runs, for a file of format 1 or 2, which has none.

        The filter corrects the size of the assumed errors, but their directions are only a guess.
        """
        window, rank = window_of(dynamics), dynamics.rank
        parameters = np.tile(dynamics.parameter_range.mean(axis=0), (_RUNS, 1))
        conditions = np.append(dynamics.at_rest(parameters[0]), 0 * dynamics.input_rest)
        x = np.random.default_rng(0).standard_normal((_RUNS, 1, rank))
        starts = [
            dynamics.initial_state(np.zeros(1), dynamics.coordinates(a), conditions) for a in x
        ]
        times = np.linspace(0, 4 * window / _WINDOW, _TIMES)
        states = dynamics.integrate(np.array(starts), parameters, times).reshape(-1, dynamics.size)
        states = states[np.isfinite(states).all(axis=1)]
        errors = _ASSUMED_STEP_ERROR * (states - states.mean(axis=0))
        decoded = np.empty((0, 0))
        if decoder := fields and fields.decoders.get(fields.main):
            found = decoder.coefficients.along(dynamics, states, conditions)
            decoded = covariance_factor(_ASSUMED_DECODER_ERROR * (found - found.mean(axis=0)), rank)
        process = covariance_factor(errors, rank, state_weights(states, rank))
        return cls(window, states, process, np.zeros(rank), decoded, np.zeros(rank))


def window_of(dynamics: Dynamics) -> float:
    """Return the duration of the filter's windows, as a whole number of the data's samples."""
    duration = min(2 * _WINDOW * dynamics.half_period, 1000 * dynamics.spacing)
    return dynamics.spacing * max(round(duration / dynamics.spacing), 1)


def state_weights(states: Array, rank: int) -> Array:
    """Return the weights, (size,), that make errors of x and of the memory comparable."""
    spread = states[:, rank:].std(axis=0)
    return np.append(np.ones(rank), _MEMORY_WEIGHT / np.where(spread > 0, spread, np.inf))


def covariance_factor(errors: Array, rank: int, weights: Array | float = 1.0) -> Array:
    """Return the leading directions of errors, (samples, size), each times its rms amplitude.

    The largest errors are compressed, so that a few of them do not decide all the directions.
    """
    sizes = np.linalg.norm(errors * weights, axis=1, keepdims=True)
    usual = np.quantile(sizes, _UNCOMPRESSED) or 1
    errors = errors * np.sqrt(usual / np.maximum(sizes, usual))
    count = int(np.clip(2 * rank, _FEWEST_DIRECTIONS, _MOST_DIRECTIONS))
    patterns = np.linalg.svd(errors * weights, full_matrices=False)[0][:, :count]
    return patterns.T @ errors / np.sqrt(len(errors))

"""Turn the spread of an ensemble into error bars that hold for nine forecasts in ten.

The spread shows where the flow is sensitive, and the drift of a hindcast shows how well the model
follows this particular history. Their weights are fitted to forecasts along the validation runs.
"""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...core.arrays import Array
from ...core.artefacts import Tree
from .members import DIVERGED

# The ensemble is followed for at most this many times the duration of the validation forecasts.
_HORIZONS = 4
_HELD = 8

# Returns the spread of an ensemble at the given times.
type Spread = Callable[[Array], Array]


@dataclass(frozen=True)
class Calibration:
    """Hold the error bar of one kind of start, in the units of the coordinates.

    The bar is level(t) * growth(t)**spread_power * (drift / typical_drift)**drift_power.
    """

    times: Array
    """The times since the start of a forecast, (times,)."""
    levels: Array
    """The level at each of those times, (times,)."""
    size: float
    """The distance between unrelated states, at which the bar stops growing."""
    spread_power: float = 0.0
    drift_power: float = 0.0
    typical_drift: float = 1.0
    """The median drift of a short hindcast on the validation runs."""
    smallest_drift: float = 0.0
    """A smaller drift than this does not narrow the bar any further."""

    def bar(self, offsets: Array, spread: Spread, drift: float = np.nan) -> Array:
        """Return the bar at `offsets` after the start. A drift of NaN counts as typical."""
        times = self.grid(offsets[-1])
        bar = extended(times, self.times, self.levels) * self.factor(
            growth_of(spread(times)), drift
        )
        return np.minimum(extended(offsets, times, bar), max(self.size, self.levels.max()))

    def factor(self, growth: Array, drift: Array | float) -> Array:
        """Return the factor on the levels, for a growth of the spread and a drift."""
        drift = np.nan_to_num(drift, nan=self.typical_drift)
        ratio = np.clip(drift, self.smallest_drift, DIVERGED) / self.typical_drift
        return growth**self.spread_power * ratio**self.drift_power

    def grid(self, duration: float) -> Array:
        """Return the times at which an ensemble is compared, for a forecast of this duration."""
        horizon, step = self.times[-1], self.times[-1] - self.times[-2]
        times = np.append(self.times, np.arange(horizon + step, _HORIZONS * horizon, step))
        return times[: max(int(np.searchsorted(times, duration)), 1) + 1]


def growth_of(spread: Array) -> Array:
    """Return the largest spread so far, relative to that at the start."""
    return np.maximum.accumulate(np.maximum(spread / (spread[0] or np.inf), 1))


def held(curve: Array) -> Array:
    """Hold each peak of a curve on the `grid` for a few times, so that a bar does not flicker."""
    return sliding_window_view(np.pad(curve, (_HELD - 1, 0)), _HELD).max(axis=1)


def extended(offsets: Array, times: Array, bar: Array) -> Array:
    """Interpolate a bar. After its last time it grows in proportion, as a phase error does."""
    return np.interp(offsets, times, bar) * np.maximum(offsets / times[-1], 1)


@dataclass(frozen=True)
class OutputCalibration:
    """Hold the calibration of the intervals of the forces and sensors. Each array is (outputs,)."""

    floors: Array
    """The 90 % quantile of the error of each output when the state is known."""
    sensitivities: Array
    """The least change of each output for a unit of distance in coordinates."""
    factors: Array

    def half_widths(self, bar: Array, sensitivity: Array) -> Array:
        """Return half the width of each interval, (times, outputs), for the coordinates' bar."""
        return np.hypot(self.floors, self.factors * self.propagated(bar, sensitivity))

    def propagated(self, bar: Array, sensitivity: Array) -> Array:
        """Return the error of each output that the error of the coordinates would cause."""
        return bar[..., None] * np.hypot(sensitivity, self.sensitivities)


@dataclass(frozen=True)
class ErrorBars:
    """Hold the calibrated error bars of a model."""

    checked: Calibration
    """The bar of a forecast whose history was checked by a hindcast."""
    unchecked: Calibration
    """The bar of a forecast whose history is too short or too coarse for that."""
    outputs: OutputCalibration
    hindcast_duration: float
    largest_hindcast_error: float
    """A history with a larger relative hindcast error is unlike the validation data."""

    @property
    def size(self) -> float:
        """Return the distance between unrelated states, which is twice the rms fluctuation."""
        return self.checked.size

    def to_tree(self) -> Tree:
        """Return the content of the group `error_bars` of model.h5."""
        return asdict(self)

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        """Rebuild the error bars from their stored form."""
        kinds = {"checked": Calibration, "unchecked": Calibration, "outputs": OutputCalibration}
        return cls(**tree | {name: kind(**tree[name]) for name, kind in kinds.items()})

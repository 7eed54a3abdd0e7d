"""Turn the spread of an ensemble into error bars that hold for nine forecasts in ten.

The spread shows where the flow is sensitive, and the error of a hindcast shows how well the model
follows this particular history. Their weights are fitted to forecasts along the validation runs.
"""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Self

import numpy as np

from ...core.arrays import Array
from ...core.artefacts import Tree
from .members import DIVERGED

# The ensemble is followed for at most this many times the duration of the validation forecasts.
_HORIZONS = 4

# Returns the spread of an ensemble at the given times.
type Spread = Callable[[Array], Array]


@dataclass(frozen=True)
class Calibration:
    """Hold the error bar of one kind of start, in the units of the coordinates.

    The bar is level(t) * growth(t)**spread_power * (hindcast / typical_hindcast)**hindcast_power.
    """

    times: Array
    """Evenly spaced times since the start of a forecast, (times,)."""
    levels: Array
    """The level at each of those times, (times,)."""
    size: float
    """The distance between unrelated states, at which the bar stops growing."""
    spread_power: float = 0.0
    hindcast_power: float = 0.0
    typical_hindcast: float = 1.0
    """The median distance of a hindcast from its history on the validation runs."""
    smallest_hindcast: float = 0.0
    """A better hindcast than this does not narrow the bar any further."""

    def bar(self, offsets: Array, spread: Spread, hindcast: float = np.nan) -> Array:
        """Return the bar at `offsets` after the start. A hindcast of NaN counts as typical."""
        times = self.grid(offsets[-1])
        levels = np.interp(times, self.times, self.levels) * np.maximum(times / self.times[-1], 1)
        bar = np.maximum.accumulate(levels * self.factor(growth_of(spread(times)), hindcast))
        return np.minimum(extended(offsets, times, bar), max(self.size, self.levels[-1]))

    def factor(self, growth: Array, hindcast: Array | float) -> Array:
        """Return the factor on the levels, for a growth of the spread and a hindcast."""
        hindcast = np.nan_to_num(hindcast, nan=self.typical_hindcast)
        ratio = np.clip(hindcast, self.smallest_hindcast, DIVERGED) / self.typical_hindcast
        return growth**self.spread_power * ratio**self.hindcast_power

    def grid(self, duration: float) -> Array:
        """Return the times at which an ensemble is compared, for a forecast of this duration."""
        step = self.times[1]
        count = np.clip(np.ceil(duration / step), 1, _HORIZONS * (len(self.times) - 1))
        return step * np.arange(count + 1)


def growth_of(spread: Array) -> Array:
    """Return the largest spread so far, relative to that at the start."""
    return np.maximum.accumulate(np.maximum(spread / (spread[0] or np.inf), 1))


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

"""Hold time series of reduced coordinates, with their parameters, inputs and other signals."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np

from ..core.arrays import Array
from ..core.times import counted_from

# Times that differ by less than this fraction of the spacing count as equal.
_SLACK = 1e-6


@dataclass(frozen=True)
class Frames:
    """Hold the samples of a trajectory at which whole fields were recorded."""

    samples: Array = field(default_factory=lambda: np.empty(0, int))
    """The index in the trajectory of each frame, (frames,)."""
    coefficients: dict[str, Array] = field(default_factory=dict)
    """The projection of each field on the modes of its decoder, (frames, modes)."""
    missed: dict[str, Array] = field(default_factory=dict)
    """The squared norm of the part of each field that is outside all modes, (frames,)."""
    source: tuple[Path, int] = (Path(), 0)
    """The file that holds the fields, and the index of the run in it."""
    has_own_mean: bool = False
    """Whether errors are relative to the fluctuation about the run's own mean, as in a family."""


@dataclass(frozen=True)
class Inputs:
    """Hold control inputs that are linear between samples and constant outside them.

    By default there are no inputs.
    """

    times: Array = field(default_factory=lambda: np.zeros(1))
    values: Array = field(default_factory=lambda: np.empty((1, 0)))
    """The inputs at those times, (samples, inputs)."""

    def at(self, times: Array) -> Array:
        """Interpolate the inputs to `times`, (...). Return (..., inputs)."""
        values = np.empty((*np.shape(times), self.values.shape[1]))
        for index, column in enumerate(self.values.T):
            values[..., index] = np.interp(times, self.times, column)
        return values

    def rates(self, times: Array) -> Array:
        """Return the time derivatives, (..., inputs). At a sample, take the slope before it."""
        spans = np.diff(self.times)
        slopes = np.pad(np.diff(self.values, axis=0) / spans[:, None], ((1, 1), (0, 0)))
        return slopes[np.searchsorted(self.times + _SLACK * spans.min(initial=1), times)]

    def since(self, time: float) -> Self:
        """Return the same inputs with their times counted from `time`."""
        return replace(self, times=self.times - time)

    def counted_from(self, origin: float) -> Self:
        """Return the inputs with their times counted from `origin`, as precisely as possible."""
        return replace(self, times=counted_from(origin, self.times))

    def between(self, start: float, end: float) -> Self:
        """Return the part of the inputs from one time to another."""
        times = np.union1d(self.times[(start < self.times) & (self.times < end)], [start, end])
        return replace(self, times=times, values=self.at(times))

    def followed_by(self, other: Self, moment: float) -> Self:
        """Append the part of other inputs that is later than these. A jump takes one `moment`."""
        end = self.times[-1:]
        times = other.times[other.times > end + moment]
        if other.times[0] <= end + moment and not np.allclose(other.at(end), self.at(end), atol=0):
            times = np.append(end + moment, times)
        values = np.vstack([self.values, other.at(times)])
        return replace(self, times=np.append(self.times, times), values=values)


@dataclass(frozen=True)
class Trajectory:
    """Hold one run in reduced coordinates. Its samples need not be evenly spaced."""

    times: Array
    """The increasing sample times, (samples,)."""
    states: Array
    """The coordinates a, (samples, rank)."""
    parameters: Array = field(default_factory=lambda: np.empty(0))
    first: int = 0
    """The samples before this index are used only as history, to initialise the memory."""
    signals: dict[str, Array] = field(default_factory=dict)
    """Other quantities at the same times, such as forces and sensor readings, by name."""
    frames: Frames = field(default_factory=Frames)
    inputs: Inputs = field(default_factory=Inputs)

    @property
    def duration(self) -> float:
        """Return the time that the run lasts after its history."""
        return float(self.times[-1] - self.times[self.first])

    def conditions(self, times: Array | None = None) -> Array:
        """Return the parameters, the inputs and the inputs' time derivatives, side by side.

        There is one row for each of `times`, which are the sample times by default.
        """
        times = self.times if times is None else times
        parameters = np.tile(self.parameters, (len(times), 1))
        if not self.inputs.values.size:
            return parameters
        return np.hstack([parameters, self.inputs.at(times), self.inputs.rates(times)])

    def with_inputs(self) -> Array:
        """Return the arguments [a, b] of the Galerkin terms, (samples, rank + inputs)."""
        return np.hstack([self.states, self.inputs.at(self.times)])

    def counted_from(self, origin: float) -> Self:
        """Return the run with its times counted from `origin`, which keeps large times precise."""
        inputs = self.inputs.counted_from(origin)
        return replace(self, times=counted_from(origin, self.times), inputs=inputs)

    def until(self, stop: int) -> Self:
        """Return the samples before the index `stop`."""
        signals = {name: values[:stop] for name, values in self.signals.items()}
        return replace(self, times=self.times[:stop], states=self.states[:stop], signals=signals)

    def split(self, index: int) -> tuple[Self, Self]:
        """Return the part before a sample, and the rest with that part as its history."""
        return self.until(index), replace(self, first=index)

    def usable_frames(self) -> Array:
        """Return the indices of the frames after the history.

        Sample 0 is left out, because it may have no pressure.
        """
        samples = self.frames.samples
        return np.flatnonzero((samples >= max(self.first, 1)) & (samples < len(self.times)))

    def framed(self, name: str) -> tuple[Array, Array]:
        """Return the samples of the usable frames, and a field's coefficients, (frames, modes)."""
        if name not in self.frames.coefficients:
            return np.empty(0, int), np.empty((0, 0))
        usable = self.usable_frames()
        return self.frames.samples[usable], self.frames.coefficients[name][usable]

    def derivative(self) -> Array:
        """Estimate da/dt, (samples, rank), by differentiating a quintic spline."""
        from scipy.interpolate import make_interp_spline  # slow, and no forecast needs it

        degree = min(5, len(self.times) - 1)
        return make_interp_spline(self.times, self.states, degree).derivative()(self.times)

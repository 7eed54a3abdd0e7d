"""Check the measurements that a user gives to the filter, and estimate their noise."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from ...core.argument_checks import numbers, seconds
from ...core.arrays import Array
from ...core.errors import CdromError
from ...core.formulas import point_text
from .model_file import ModelFile
from .named_values import LARGEST
from .noise import noise_level, noise_off_patterns
from .observations import Observer
from .samples import checked_samples

# More points than this add cost, but little information.
_MOST_POINTS = 4096
# The noise at points is estimated from this many of their values, and from this many samples.
_COLUMNS, _FRAMES = 128, 8
# The noise is estimated from this many of the last samples, if a period has more than the second
# number. A second estimate uses about the third number in a period, and at least the last in all.
_SAMPLES, _FEWEST_PER_PERIOD, _WIDER_PER_PERIOD, _FEWEST_WIDER = 128, 6, 24, 16
# The noise of a coordinate is at least this fraction of the median over all coordinates.
_EVEN_NOISE = 0.25


@dataclass(frozen=True)
class Instrument(ABC):
    """Convert what a user measures to the flat rows of values that an `Observer` predicts."""

    tolerated_outliers: ClassVar[float]
    """A sample gets a warning if more than this fraction of its values are outliers."""

    stored: ModelFile
    observer: Observer
    shape: tuple[int, ...]
    """The shape of one sample, as the user gives it."""
    used: Array
    """The indices of the flattened values that the filter uses."""
    units: Array
    """The size of one of the observer's units in the user's units, for each value that is used."""
    warnings: tuple[str, ...] = ()

    def checked(self, times: Any, values: Any) -> tuple[Array, Array]:
        """Return increasing times, (samples,), and their values, (samples, values)."""
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        times, rows = self._rows(times, values)
        if (np.abs(rows) > LARGEST * self.observer.fluctuation.max()).any():
            raise CdromError("the values are over 1e15 times the training data: check their units")
        return times, rows

    def checked_noise(self, noise: Any) -> Array:
        """Convert the standard deviations that a user gives to one for each value, (values,)."""
        given = numbers(noise, "the noise")
        if given.shape == self.shape[:1]:  # one for each coordinate, or for each point
            given = given.reshape(-1, *[1] * (len(self.shape) - 1))
        try:
            deviations = np.broadcast_to(given, self.shape).ravel()[self.used]
        except ValueError:
            raise CdromError(
                f"the noise should be one number, or an array that broadcasts to {self.shape}, but "
                f"it has the shape {np.shape(noise)}"
            ) from None
        if not ((deviations >= 0) & (deviations < LARGEST)).all():
            raise CdromError("the noise is a standard deviation: give finite values of 0 or more")
        return deviations / self.units

    def estimated_noise(self, times: Array, values: Array) -> Array | None:
        """Estimate the noise of each value, (values,). Return None if the samples are too few."""
        half_period = self.stored.dynamics.half_period
        spacing = np.median(np.diff(times)) if len(times) > 1 else np.inf
        is_resolved = bool(2 * half_period / spacing > _FEWEST_PER_PERIOD)
        noise = self._noise(times[-_SAMPLES:], values[-_SAMPLES:], is_resolved)
        # The noise of a smoothed signal shows only in samples that are further apart.
        stride = int(min(2 * half_period / spacing / _WIDER_PER_PERIOD, len(times) / _FEWEST_WIDER))
        if stride > 1:
            wider = self._noise(times[::stride], values[::stride], True)
            noise = np.where(wider > 2 * noise, wider, noise)
        return noise if np.isfinite(noise).all() else None

    @abstractmethod
    def _rows(self, times: Any, values: Any) -> tuple[Array, Array]: ...

    @abstractmethod
    def _noise(self, times: Array, values: Array, is_resolved: bool) -> Array: ...


class Coordinates(Instrument):
    """Represent measurements of the model's own coordinates."""

    tolerated_outliers = 0.0

    @classmethod
    def of(cls, stored: ModelFile) -> Self:
        """Return the instrument that measures all coordinates of a model."""
        dynamics = stored.dynamics
        observer = Observer.of_coordinates(dynamics, stored.filter_statistics)
        return cls(stored, observer, (dynamics.rank,), np.arange(dynamics.rank), dynamics.scale)

    def _rows(self, times: Any, values: Any) -> tuple[Array, Array]:
        if getattr(values, "ndim", 0) == 3:
            raise CdromError("for velocities, give their positions too: points=(n, dimension)")
        names, dynamics = self.stored.names, self.stored.dynamics
        samples = checked_samples(times, values, "the measurement", names, dynamics.rank, gaps=True)
        return samples.times, dynamics.scaled(samples.values)

    def _noise(self, times: Array, values: Array, is_resolved: bool) -> Array:
        noise = noise_level(times, values) if is_resolved else np.full(self.shape, np.nan)
        return np.fmax(noise, _EVEN_NOISE * _median(noise))


class Probes(Instrument):
    """Represent measurements of the main field at points that the user chooses."""

    tolerated_outliers = 0.2

    @classmethod
    def of(cls, stored: ModelFile, points: Any, parameters: Array) -> Self:
        """Return the instrument for points, (n, dimension). Those outside the domain are unused.

        The `parameters` give the shape of that domain.
        """
        fields = stored.fields_at(parameters)
        points = fields.checked_points(points)
        inside, warnings = fields.basis.space.sampling(points)[1], []
        if not inside.all():
            low, high = (point_text(each) for each in (fields.points.min(0), fields.points.max(0)))
            where = f"in a body or outside the model's domain, which reaches from {low} to {high}"
            if not inside.any():
                raise CdromError(f"all the points are {where}: check their origin and their units")
            warnings.append(
                f"{np.sum(~inside):,} of the {len(points):,} points are {where}, and are not used. "
                f"The first is at {point_text(points[inside.argmin()])}"
            )
        kept = np.sort(np.random.default_rng(0).permutation(np.flatnonzero(inside))[:_MOST_POINTS])
        shape = (len(points), fields.shape(fields.main)[1])
        used = np.arange(np.prod(shape)).reshape(shape)[kept].ravel()
        observer = Observer.at_points(
            stored.dynamics, stored.filter_statistics, fields, points[kept]
        )
        if not observer.fluctuation.any():
            raise CdromError("the flow is constant at all the points: choose some where it varies")
        return cls(stored, observer, shape, used, np.ones(len(used)), tuple(warnings))

    def _rows(self, times: Any, values: Any) -> tuple[Array, Array]:
        given, count = numbers(values, "the values"), seconds(times, "the time").size
        shapes = [self.shape, *[self.shape[:1]] * (self.shape[1] == 1)]  # a scalar needs no axis
        if not any(given.shape == (count, *s) or (given.shape, count) == (s, 1) for s in shapes):
            raise CdromError(
                f"the values should have the shape (samples, points, components), which is "
                f"{(count, *self.shape)} here, but they have {given.shape}. Use NaN for a "
                "component that is not measured"
            )
        rows = given.reshape(count, np.prod(self.shape))[:, self.used]
        samples = checked_samples(times, rows, "the measurement", gaps=True)
        return samples.times, samples.values

    def _noise(self, times: Array, values: Array, is_resolved: bool) -> Array:
        """Return the smaller of an estimate in time and one in space, as both can be too high."""
        observer, measured = self.observer, np.flatnonzero(np.isfinite(values).any(axis=0))
        if not len(measured):
            return np.full(values.shape[1], np.nan)
        columns = np.random.default_rng(0).permutation(measured)[:_COLUMNS]
        in_time = noise_level(times, values[:, columns], pooled=True)[0] if is_resolved else np.nan
        patterns = np.vstack([observer.modes, observer.errors])
        in_space = noise_off_patterns(values[-_FRAMES:] - observer.offset, patterns)
        return np.full(values.shape[1], np.fmin(in_time, in_space))


def _median(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan

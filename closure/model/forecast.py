"""Hold the result of a forecast, and check the times that a user asks for."""

import dataclasses
import math
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core.argument_checks import number, seconds
from ...core.arrays import Array
from ...core.errors import CdromError
from ...core.times import rounding, time_text
from ...readers.trajectories import default_names
from .dynamics import Dynamics
from .integration import MAX_VALUES, fits_in_memory
from .model_file import ModelFile
from .summary import as_lines, listed

type Samples = int | slice | ArrayLike


@dataclass(frozen=True)
class States:
    """Hold the states that a forecast keeps, so that fields can be decoded on demand."""

    stored: ModelFile
    z: Array
    """The states, (samples, size). There are no columns if the model has no fields."""
    conditions: Array
    """The conditions, with one row for each state."""


@dataclass(frozen=True, repr=False)
class Forecast:
    """Hold the result of `Model.predict` or of `Filter.predict`."""

    times: Array
    """The times of the forecast, (samples,)."""
    coordinates: Array
    """The predicted coordinates, (samples, rank)."""
    outputs: dict[str, Array]
    """Drag, lift and sensors by name, for a model that was built from a flow."""
    left_trusted_region_at: float | None
    """The first time at which the state was far from the training data, if it ever was."""
    warnings: list[str]
    """Messages that say why the forecast may be unreliable. Normally there are none."""
    expected_error: Array = dataclasses.field(default_factory=lambda: np.empty(0))
    """The distance in coordinates that 90 % of similar forecasts stay under, (samples,). It is NaN
    if the model has no error bounds."""
    _states: States | None = dataclasses.field(default=None, repr=False, compare=False)
    _intervals: Callable[[], dict[str, Array]] = dataclasses.field(
        default=dict, repr=False, compare=False
    )

    @property
    def intervals(self) -> dict[str, Array]:
        """Return the lower and the upper bound of each output, (2, samples), by name."""
        return self._intervals()

    def field(
        self, name: str, samples: Samples = slice(None), points: ArrayLike | None = None
    ) -> Array:
        """Return the `velocity`, (samples, nodes, components), the `pressure` or the `vorticity`.

        The pressure is (samples, nodes), and so is the vorticity in 2-D. `samples` indexes the
        times, so that a long forecast can be read one part at a time. Any `points` in the domain,
        (n, dimension), take the place of the nodes.
        """
        if self._states is None:
            raise CdromError("only a forecast that a model made has fields")
        stored, count = self._states.stored, len(self.times)
        view = stored.fields_at(self._states.conditions[0]).view(name, points)
        try:
            chosen = np.arange(count)[samples]  # type: ignore[index]
        except (IndexError, TypeError, ValueError):
            raise CdromError(
                f"samples should index the forecast's {count} times. Give positions as points=..."
            ) from None
        if chosen.size * math.prod(view.shape) > MAX_VALUES:
            raise CdromError(
                f"the {name} at {chosen.size:,} times is too large to hold in memory: take a part "
                f"at a time, as in field({name!r}, slice(0, 100))"
            )
        z, conditions = self._states.z[chosen.ravel()], self._states.conditions[chosen.ravel()]
        values = view.decode(stored.dynamics, z.astype(float), conditions)
        return values.reshape(*chosen.shape, *view.shape)

    def to_frame(self) -> Any:
        """Return a pandas data frame of the coordinates, the outputs and their error bars.

        Its index is the time `t`. A name that is already taken gets an underscore at its end.
        """
        try:
            import pandas
        except ImportError:
            raise CdromError("to_frame needs pandas: install it with pip install pandas") from None
        names = distinct_names(["t", *self._names, *self.outputs, "expected_error"])
        error = self.expected_error if len(self.expected_error) else np.nan * self.times
        values = [*self.coordinates.T, *self.outputs.values(), error]
        columns = dict(zip(self.outputs, names[1 + len(self._names) :]))
        for name, bounds in self.intervals.items():
            names += [f"{columns.get(name, name)}_{end}" for end in ("low", "high")]
            values += list(bounds)
        index = pandas.Index(self.times, name="t", copy=True)
        return pandas.DataFrame(dict(zip(distinct_names(names)[1:], values)), index)

    def __repr__(self) -> str:
        span = " to ".join(f"{time:.12g}" for time in self.times[[0, -1]])
        error = self.expected_error[-1] if len(self.expected_error) else math.nan
        facts = {
            "times": f"{span} ({len(self.times):,} sample{'s' * (len(self.times) != 1)})",
            "coordinates": listed(self._names),
            "outputs": listed(list(self.outputs)),
            "expected error at the end": "unknown" if math.isnan(error) else f"{error:.2g}",
        }
        lines = "".join(f"\n  warning: {message}" for message in self.warnings)
        return as_lines("cdrom.Forecast", facts) + lines

    @property
    def _names(self) -> list[str]:
        own = self._states.stored.names if self._states else []
        return own or default_names(self.coordinates.shape[1])


def distinct_names(names: Iterable[str]) -> list[str]:
    """Make the names of columns unique, by appending underscores to those that repeat."""
    found: list[str] = []
    for name in names:
        while name in found:
            name += "_"
        found.append(name)
    return found


def checked_offsets(
    dynamics: Dynamics, now: float, duration: Any, at: ArrayLike | None, spacing: Any
) -> Array:
    """Return the times of a forecast, counted from `now`, for a `duration` or `at` given times."""
    if (at is None) == (duration is None):
        raise CdromError("give either a duration or the times to forecast at")
    if at is not None:
        if spacing is not None:
            message = "the spacing is not used, because the times to forecast at are given"
            warnings.warn(message, stacklevel=3)
        return offsets_at(at, now)
    spacing = dynamics.spacing if spacing is None else number(spacing, "the spacing")
    offsets = offsets_over(number(duration, "the duration"), spacing, dynamics.size)
    if now + offsets[1] == now:
        raise CdromError(
            f"a step of {offsets[1]:g} is lost in rounding at t = {time_text(now)}: count the "
            "times from the start of the run, or raise the spacing"
        )
    return offsets


def offsets_at(times: ArrayLike, now: float) -> Array:
    """Check the requested times, and count them from `now`, the end of the history."""
    given = np.atleast_1d(np.squeeze(seconds(times, "the forecast's time")))
    ordered = given.ndim == 1 and len(given) and (given[1:] > given[:-1]).all()
    if not (ordered and given[0] >= now - 4 * rounding(now) and np.isfinite(given[-1])):
        raise CdromError(f"the forecast's times should increase, from {time_text(now)} or later")
    return np.maximum(given - now, 0)


def offsets_over(duration: float, spacing: float, state_size: int) -> Array:
    """Return evenly spaced times from 0. The last interval is cut to end exactly at `duration`."""
    for name, value in (("duration", duration), ("spacing", spacing)):
        if not 0 < value < math.inf:
            raise CdromError(f"the {name} should be a positive number, not {value}")
    if not fits_in_memory(duration / spacing, state_size):
        raise CdromError("that forecast is too large: shorten the duration or raise the spacing")
    before_the_end = max(math.ceil(duration / spacing - 1e-6), 1)  # allow for rounding at the end
    return np.append(spacing * np.arange(before_the_end), duration)

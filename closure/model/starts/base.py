"""Define what every start of a forecast provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ....core.arrays import Array
from ....core.errors import CdromError
from ....core.times import time_text
from ...trajectory import Trajectory
from ..members import Members, sensitivity
from ..model_file import ModelFile
from ..named_values import LARGEST

_LISTED = 5


@dataclass(frozen=True)
class Start(ABC):
    """Hold what is known of the past when a forecast starts."""

    stored: ModelFile
    past: Trajectory
    """The history. Coordinates are in its `states`, and sensor readings are in its `signals`."""
    now: float
    """The user's time at the end of the history. A forecast counts its own times from there."""
    notes: tuple[str, ...] = ()
    """What is already known to have been left out or assumed."""

    @property
    @abstractmethod
    def z(self) -> Array:
        """Return the state, (size,), at the end of the history."""

    @abstractmethod
    def expected_error(self, offsets: Array) -> Array:
        """Return the error bar at times after the history. It is NaN if the model has none."""

    @abstractmethod
    def warnings(self) -> list[str]:
        """Return warnings if the history does not fit the model, or cannot be checked."""

    def state(self) -> Array:
        """Return z, but refuse one that would overflow in a forecast."""
        if not np.abs(self.z).max() <= LARGEST:
            raise CdromError("the history is over 1e15 times the training data: check its units")
        return self.z

    def half_widths(self, offsets: Array, expected_error: Array) -> Array:
        """Return half the width of each output's interval, (times, outputs), or NaN."""
        bars, outputs = self.stored.error_bars, self.stored.outputs
        if not (bars and outputs.names):
            return np.full((len(offsets), len(outputs.names)), np.nan)
        spreads = self.members.output_spread(outputs, offsets)
        return bars.outputs.half_widths(expected_error, sensitivity(*spreads))

    def omissions(self) -> list[str]:
        """Return warnings about data that was left out or assumed."""
        return list(self.notes)

    def screened(self) -> "Start":
        """Return a start without the noise and outliers of the history. By default it has none."""
        return self

    @property
    def members(self) -> Members:
        """Return the ensemble that shows how an error of the model would grow."""
        return Members.around(
            self.stored.dynamics, self.stored.filter_statistics, self.z, self.past
        )

    @property
    def _hindcast_duration(self) -> float:
        known = self.stored.error_bars or self.stored.error_curves
        return known.hindcast_duration if known else self.stored.dynamics.half_period

    def _lost_bar(self, offsets: Array, distance: float) -> Array:
        """Continue the scaled `distance` from a history that the model cannot follow."""
        scale = np.sqrt(np.mean(self.stored.dynamics.scale**2))
        bar = 2 * scale * min(distance, LARGEST) * (1 + offsets / self._hindcast_duration)
        known = self.stored.error_bars or self.stored.error_curves
        return np.minimum(bar, known.size if known else np.nan)

    def _about_outliers(self, times: Array) -> str:
        # The sum of two times is rounded, because its last digits would be only rounding error.
        digits = 13 - int(np.log10(max(abs(self.now), -self.past.times[0])))
        listed = ", ".join(time_text(round(self.now + time, digits)) for time in times[:_LISTED])
        listed += ", ..." * (len(times) > _LISTED)
        return (
            f"the history has outliers at t = {listed}, which were left out. If the flow really "
            "jumped there, give a history that begins after the jump"
        )

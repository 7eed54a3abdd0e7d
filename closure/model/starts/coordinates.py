"""Start a forecast from a history of coordinates."""

from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ....core.arrays import Array
from ....core.errors import CdromError
from ...trajectory import Trajectory
from ..ensemble import Assimilation
from ..hindcast import LOST, Hindcast, hindcast, reason_unchecked
from ..model_file import ModelFile
from ..noise import Screening
from ..observations import Observer
from ..samples import checked_samples
from .base import Start
from .filtered import FilterStart

# A noisy history is filtered over this many of the filter's windows, which is about ten periods.
_FILTERED_WINDOWS = 48


class CoordinateStart(Start):
    """Represent a start from a history of coordinates."""

    @classmethod
    def of(cls, stored: ModelFile, times: Any, history: Any) -> Self:
        """Check a user's history, and return a start with no parameters or inputs."""
        if getattr(history, "ndim", 0) == 3:
            raise CdromError(
                "the history should hold coordinates: for velocities, use model.project if they "
                "are at the model's points, and otherwise model.assimilate"
            )
        samples = checked_samples(times, history, "the history", stored.names, stored.dynamics.rank)
        return cls(stored, Trajectory(samples.times, samples.values), samples.times[-1])

    @cached_property
    def z(self) -> Array:
        """Return the last coordinates, and the memory that the history gives."""
        return self.stored.dynamics.state_after(self.past)

    def screened(self) -> Start:
        """Return a start from the filter if the history is noisy, and replace any outliers."""
        stored, past = self.stored, self.past
        # A fitted model of an older format does not say how noisy its own data was.
        unknown = np.inf if stored.skill else None
        usual = float(np.linalg.norm(stored.statistics.roughness)) if stored.statistics else unknown
        found = Screening.of(stored.dynamics, past, usual)
        if found.noise is not None:
            return self._filtered(found.noise)
        if not found.outliers:
            return self
        note = self._about_outliers(past.times[list(found.outliers)])
        return replace(self, past=found.repaired(stored.dynamics, past), notes=(note,))

    def expected_error(self, offsets: Array) -> Array:
        """Return the error bar for the result of the hindcast, or for a history that has none."""
        bars, curves, found = self.stored.error_bars, self.stored.error_curves, self._hindcast
        if not bars:
            return curves.expected_error(offsets, found.error) if curves else np.nan * offsets
        calibration = bars.unchecked if np.isnan(found.error) else bars.checked
        bar = calibration.bar(offsets, self.members.spread, found.drift)
        return np.maximum(bar, self._lost_bar(offsets, found.distance)) if self._is_lost else bar

    def warnings(self) -> list[str]:
        """Warn if the history is too short or too coarse, or if the hindcast fails."""
        span, needed = np.ptp(self.past.times), self.stored.dynamics.required_history
        duration, found = self._hindcast_duration, []
        if self._is_lost:
            found.append(
                f"the model cannot follow its history: over the last {duration:.3g} time units it "
                f"misses {min(self._hindcast.error, 9.99):.0%} of the motion. Check the order and "
                "the units of the coordinates and of time, or train on starts like this one"
            )
        if span < needed / 2:
            found.append(
                f"the history spans {span:.3g} time units, and this model sets its memory from the "
                f"last {needed:.3g}: give a longer one"
            )
        elif reason := reason_unchecked(self.past.times, duration):
            found.append(reason)
        return found

    @cached_property
    def _hindcast(self) -> Hindcast:
        statistics = self.stored.statistics
        noise = float(np.linalg.norm(statistics.roughness)) if statistics else 0
        return hindcast(self.stored.dynamics, self.past, self._hindcast_duration, noise)

    @property
    def _is_lost(self) -> bool:
        known = self.stored.error_bars or self.stored.error_curves
        return self._hindcast.error > (known.largest_hindcast_error if known else LOST)

    def _filtered(self, noise: Array) -> Start:
        dynamics, statistics, past = self.stored.dynamics, self.stored.filter_statistics, self.past
        observer = Observer.of_coordinates(dynamics, statistics)
        recent = past.times >= -_FILTERED_WINDOWS * statistics.window
        assimilation = Assimilation(dynamics, statistics, observer, noise, past)
        x = dynamics.scaled(past.states[recent])
        ensemble, _ = assimilation.through(None, past.times[recent], x)
        assert ensemble is not None
        return FilterStart(self.stored, past, self.now, ensemble=ensemble, observer=observer)

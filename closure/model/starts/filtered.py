"""Start a forecast from the members of the ensemble Kalman filter."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....core.arrays import Array
from ..ensemble import Ensemble, Record
from ..error_bars import extended
from ..hindcast import LOST, reason_unchecked
from ..members import Members
from .base import Start

# The filter's error stays under this multiple of its members' spread nine times in ten.
_RADIUS = 2.0
# Nine in ten Gaussian values lie within this many standard deviations of their mean.
_NORMAL_QUANTILE = 1.645
# Measurements do not fit if the filter misses them by this fraction of the fluctuation, and by this
# multiple of the model's typical error.
_MISFIT, _MISFIT_MARGIN = 0.25, 2
# Nor do they fit if they change faster or more slowly than the model by this fraction, provided
# that this puts them ahead or behind by the second fraction of the fluctuation.
_WRONG_PACE, _SMALLEST_LEAD = 0.25, 0.02


@dataclass(frozen=True, kw_only=True)
class FilterStart(Start):
    """Represent a start from the members of the ensemble Kalman filter."""

    ensemble: Ensemble
    tolerated_outliers: float = 0.0
    """A sample gets a warning if more than this fraction of its values are outliers."""

    @property
    def z(self) -> Array:
        """Return the mean of the members."""
        return self.ensemble.members.mean(axis=0)

    def expected_error(self, offsets: Array) -> Array:
        """Combine the uncertainty of the state with the error that the model adds to it."""
        bars, curves = self.stored.error_bars, self.stored.error_curves
        if bars:
            times = bars.checked.grid(offsets[-1])
            # The filter knows the size of the model's errors only roughly, so it is doubled.
            drift = max(2 * self.ensemble.scale.value, 1) * bars.checked.typical_drift
            of_model, size = bars.checked.bar(offsets, self.members.spread, drift), bars.size
        elif curves:
            times = np.linspace(0, min(offsets[-1], curves.times[-1]) or 1, len(curves.times))
            typical = np.median(curves.hindcast_errors) if len(curves.hindcast_errors) else np.nan
            of_model, size = curves.expected_error(offsets, float(typical)), curves.size
        else:
            return np.nan * offsets
        spread = self._filter_members.spread(times)
        of_state = _RADIUS * extended(offsets, times, np.maximum.accumulate(spread))
        bar = np.minimum(np.hypot(of_model, of_state), np.maximum(of_model, size))
        distance = max(self._misfit, abs(self._pace)) * np.sqrt(self.stored.dynamics.rank)
        return np.maximum(bar, self._lost_bar(offsets, distance)) if self._is_lost else bar

    def half_widths(self, offsets: Array, expected_error: Array) -> Array:
        """Add the uncertainty of the state to the intervals."""
        if np.isnan(of_model := super().half_widths(offsets, expected_error)).all():
            return of_model
        spread, _ = self._filter_members.output_spread(self.stored.outputs, offsets)
        return np.hypot(of_model, _NORMAL_QUANTILE * spread)

    def omissions(self) -> list[str]:
        """Name the samples that the filter rejected, unless it missed all the recent ones."""
        records, end = self.ensemble.records, self.ensemble.time
        ages = [each.time - end for each in records if each.rejected > self.tolerated_outliers]
        is_listed = ages and not self._is_lost
        return [*self.notes, self._about_outliers(np.array(ages))] if is_listed else [*self.notes]

    def warnings(self) -> list[str]:
        """Warn if the filter misses the recent samples, or if they are too few to tell."""
        if self._is_lost:
            return [
                f"the model cannot follow its history: {self._symptom}. Check the units of time, "
                "of the values and of any points, and their order. Otherwise train on starts like "
                "this one"
            ]
        reason = reason_unchecked(self.past.times, self._hindcast_duration)
        return [reason] if reason else []

    @property
    def _symptom(self) -> str:
        if abs(self._pace) > _WRONG_PACE:
            return (
                f"the data changes {'faster' if self._pace > 0 else 'more slowly'} than the model"
            )
        share = f"{min(self._misfit, 9.99):.0%} of the fluctuation"
        return f"beyond their noise, the filter misses the last samples by {share}"

    @property
    def _filter_members(self) -> Members:
        return Members.of_filter(self.stored.dynamics, self.ensemble.members, self.past)

    @cached_property
    def _recent(self) -> list[Record]:
        records = self.ensemble.records
        since = records[-1].time - 2 * self._hindcast_duration
        return [each for each in records if each.time >= since]

    @cached_property
    def _misfit(self) -> float:
        """Return the typical error of the filter's recent predictions, over the fluctuation."""
        return float(np.sqrt(max(np.median([each.excess for each in self._recent]), 0)))

    @cached_property
    def _pace(self) -> float:
        """Return the fraction by which the data runs ahead of the model, if it is significant."""
        motion, lead = np.array([(each.motion, each.lead) for each in self._recent]).T
        is_clear = len(lead) > 3 and abs(lead.sum()) > 3 * lead.std() * np.sqrt(len(lead))
        pace = float(lead.sum() / motion.sum()) if is_clear else 0.0
        return pace if abs(pace) * np.sqrt(motion.mean()) > _SMALLEST_LEAD else 0.0

    @property
    def _is_lost(self) -> bool:
        rank, process = self.stored.dynamics.rank, self.stored.filter_statistics.process
        typical = np.linalg.norm(process[:, :rank]) / np.sqrt(rank)
        limit = np.clip(_MISFIT_MARGIN * typical, _MISFIT, LOST)
        return bool(self._misfit > limit or abs(self._pace) > _WRONG_PACE)

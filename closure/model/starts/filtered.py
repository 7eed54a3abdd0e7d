"""Start a forecast from the members of the ensemble Kalman filter.

Its error bar adds four parts in quadrature: the bar of an exact history, the forecast spread of the
members, the forecast effect of the filter's last corrections, and a shift by the decoder's errors
that decays within about a period. Large corrections mean that the estimate has not settled.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....core.arrays import Array
from ..ensemble import Ensemble
from ..error_bars import extended, held
from ..hindcast import LOST, reason_unchecked
from ..innovations import Record, misfit, pace
from ..members import Members
from ..observations import Observer
from .base import Start

# The filter's error stays under this multiple of its members' spread nine times in ten.
_RADIUS = 2.0
# The same holds for the shift of the estimate by the decoder's errors, and this multiple of those.
_BIAS = 2.2
# Nine in ten Gaussian values lie within this many standard deviations of their mean.
_NORMAL_QUANTILE = 1.645
# Measurements do not fit if the filter misses them by this fraction of the fluctuation, and by this
# multiple of the model's typical error.
_MISFIT, _MISFIT_MARGIN = 0.25, 3
# Nor do they fit if they change faster or more slowly than the model by this fraction.
_WRONG_PACE = 0.25
# The last sample gets a warning if its misfit is this multiple of the typical one.
_SUDDEN = 4


@dataclass(frozen=True, kw_only=True)
class FilterStart(Start):
    """Represent a start from the members of the ensemble Kalman filter."""

    ensemble: Ensemble
    observer: Observer
    tolerated_outliers: float = 0.0
    """A sample gets a warning if more than this fraction of its values are outliers."""
    ambiguity: float = 0.0
    """The distance in x to a very different state that gives the same measurements, or 0."""
    member_parameters: Array | None = None
    """The parameters of each member, if the filter estimates any."""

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
        of_members, of_corrections = (each.spread(times) for each in self._ensembles)
        of_decoder = self._bias * np.exp(-times / (2 * self._hindcast_duration))
        of_state = np.linalg.norm([_RADIUS * of_members, of_corrections, of_decoder], axis=0)
        of_state = extended(offsets, times, held(of_state))
        bar = np.minimum(np.hypot(of_model, of_state), np.maximum(of_model, size))
        distance = max(self._misfit, abs(self._pace)) * np.sqrt(self.stored.dynamics.rank)
        distance = max(distance * self._is_lost, self.ambiguity)
        return np.maximum(bar, self._lost_bar(offsets, distance))

    def half_widths(self, offsets: Array, expected_error: Array) -> Array:
        """Add the uncertainty of the state to the intervals."""
        if np.isnan(of_model := super().half_widths(offsets, expected_error)).all():
            return of_model
        spreads = [each.output_spread(self.stored.outputs, offsets)[0] for each in self._ensembles]
        return np.hypot(of_model, _NORMAL_QUANTILE * np.hypot(*spreads))

    def omissions(self) -> list[str]:
        """Name the samples that the filter rejected, unless it missed all the recent ones."""
        records, end = self.ensemble.records, self.ensemble.time
        ages = [each.time - end for each in records if each.rejected > self.tolerated_outliers]
        is_listed = ages and not self._is_lost
        return [*self.notes, self._about_outliers(np.array(ages))] if is_listed else [*self.notes]

    def warnings(self) -> list[str]:
        """Warn if the samples do not fit the model, fit two flows, or are too few to tell."""
        if self._is_lost:
            return [
                f"the model cannot follow its history: {self._symptom}. Check the units of time, "
                "of the values and of any points, and their order, and give the noise if you know "
                "it. If all is right, the flow is unlike the model's training data"
            ]
        found = (
            [reason]
            if (reason := reason_unchecked(self.past.times, self._hindcast_duration))
            else []
        )
        last = self.ensemble.records[-1]
        is_sudden = misfit([last]) > max(_MISFIT, _SUDDEN * self._misfit, np.sqrt(last.chance))
        if is_sudden and last.rejected <= self.tolerated_outliers and len(self._recent) > 3:
            found.append(
                f"the last sample misses its prediction by {misfit([last]):.0%} of the "
                "fluctuation, far more than those before it: check its time and its values, or "
                "leave it out"
            )
        if self.ambiguity:
            found.append(
                "a very different flow, such as a mirror image, would give the same measurements, "
                "so this forecast may be of the wrong one: measure at further points, off any axis "
                "of symmetry, or measure further components"
            )
        return found

    @property
    def _symptom(self) -> str:
        if abs(self._pace) > _WRONG_PACE:
            speed = "faster" if self._pace > 0 else "more slowly"
            return f"the data changes {speed} than the model"
        share = f"{self._misfit:.0%} of" if self._misfit < 10 else "over ten times"
        return f"after allowing for noise, it misses the last samples by {share} the fluctuation"

    @property
    def _ensembles(self) -> tuple[Members, Members]:
        """Return the filter's members, and the estimate displaced by its latest corrections."""
        dynamics, ensemble = self.stored.dynamics, self.ensemble
        return (
            Members.of_filter(dynamics, ensemble.members, self.past, self.member_parameters),
            Members.displaced(dynamics, self.z, ensemble.corrections, self.past),
        )

    @property
    def _bias(self) -> float:
        """Return the distance by which lasting errors of the decoder may shift the estimate."""
        size = np.linalg.norm(self.stored.filter_statistics.decoder) if self.observer.decoder else 0
        return float(_BIAS * np.sqrt(self.ensemble.scale.value) * size)

    @cached_property
    def _recent(self) -> list[Record]:
        records = self.ensemble.records
        since = records[-1].time - 2 * self._hindcast_duration
        return [each for each in records if each.time >= since]

    @cached_property
    def _misfit(self) -> float:
        return misfit(self._recent)

    @cached_property
    def _pace(self) -> float:
        return pace(self._recent)

    @property
    def _is_lost(self) -> bool:
        observer, process = self.observer, self.stored.filter_statistics.process
        errors = np.vstack([process[:, : len(observer.modes)] @ observer.modes, observer.errors])
        typical = np.linalg.norm(errors) / max(np.linalg.norm(observer.fluctuation), 1e-30)
        limit = np.clip(_MISFIT_MARGIN * typical, _MISFIT, LOST)
        return bool(self._misfit > limit or abs(self._pace) > _WRONG_PACE)

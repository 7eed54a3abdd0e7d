"""Score candidate models by the error of their forecasts."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from ...core.arrays import Array
from ..model.dynamics import Dynamics
from ..model.integration import RunStart
from ..training.validation_forecasts import forecast_errors, latest_start
from ..trajectory import Trajectory

_STARTS, _TIMES, _PERIODS = 24, 33, 16
# A forecast lasts at most this fraction of a typical run.
_LONGEST = 0.8
# This fraction of a run is used only as history: if it starts on the attractor, and if not.
_SETTLED_LEAD, _LEAD = 0.4, 0.1
# A forecast that is worse than the mean is useless. Any further error counts only to this power.
_BEYOND = 0.1
_ROUNDING, _DIVERGED = 1e-14, 1e3
_COMPARED_SAMPLES = 3000
# Errors within this factor of each other are close.
_CLOSE = 2


@dataclass(frozen=True)
class Forecasts:
    """Hold a fixed set of forecasts on which models are compared.

    Errors are root mean squares over the starts, relative to `size`, the data's standard deviation.
    """

    base: Dynamics
    starts: list[RunStart]
    times: Array
    size: float

    @classmethod
    def along(cls, base: Dynamics, runs: Sequence[Trajectory], size: float) -> Self:
        """Spread starts along the runs, and choose the times of the forecasts.

        Each start is followed by data for at least half of that time.
        """
        typical = np.median([run.duration for run in runs])
        horizon = min(2 * _PERIODS * base.half_period, _LONGEST * typical)
        starts = []
        for run in runs[:: 1 + len(runs) // (2 * _STARTS)]:
            latest = latest_start(run, horizon)
            places = np.linspace(run.first, latest, -(-_STARTS // len(runs)), dtype=int)
            starts += [(run, at) for at in np.unique(places).tolist()]
        longest = max(run.times[-1] - run.times[at] for run, at in starts)
        count = int(np.clip(horizon / base.spacing + 1.5, 2, _TIMES))
        return cls(base, starts, np.linspace(0, min(horizon, longest), count), size)

    def errors(self, dynamics: Dynamics) -> Array:
        """Return the relative error of a model at each time, (times,)."""
        each = forecast_errors(dynamics, self.starts, self.times, unit=self.base.scale)
        return self._combined(each)

    def errors_of_the_mean(self) -> Array:
        """Return the relative error, (times,), of always predicting the training mean."""
        each = [
            np.interp(
                run.times[at] + self.times * (1 - 1e-9),
                run.times,
                np.linalg.norm(self.base.scaled(run.states), axis=1),
                right=np.nan,
            )
            for run, at in self.starts
        ]
        return self._combined(np.array(each))

    def _combined(self, distances: Array) -> Array:
        return np.sqrt(np.nanmean(np.minimum(distances / self.size, _DIVERGED) ** 2, axis=0))


class Scorer:
    """Score a model by forecasts along the validation data and along all the data.

    Both count, because the validation data may be short or may hold none of the transient.
    """

    def __init__(
        self, base: Dynamics, runs: Sequence[Trajectory], validation: Sequence[Trajectory]
    ) -> None:
        size = float(np.linalg.norm(np.vstack([base.scaled(r.states) for r in runs]).std(axis=0)))
        leads = [_SETTLED_LEAD if _has_settled(base.scaled(r.states)) else _LEAD for r in runs]
        later = [run.split(int(lead * len(run.times)))[1] for run, lead in zip(runs, leads)]
        self.known = Forecasts.along(base, later, size)
        self.unseen = Forecasts.along(base, validation, size)
        self._mean = self._joined(self.known.errors_of_the_mean(), self.unseen.errors_of_the_mean())

    @property
    def score_of_the_mean(self) -> float:
        """Return the score of always predicting the training mean."""
        return self._score(self._mean)

    def score(self, dynamics: Dynamics) -> float:
        """Return the geometric mean of the relative error over the forecast times."""
        return self._score(self._joined(self.known.errors(dynamics), self.unseen.errors(dynamics)))

    def best[K, D: Dynamics](self, candidates: Iterable[tuple[K, D]]) -> tuple[float, K, D] | None:
        """Return the score, the key and the model of the best candidate. The first wins a tie."""
        scored = ((self.score(dynamics), key, dynamics) for key, dynamics in candidates)
        return min(scored, key=lambda each: each[0], default=None)

    def prefers(self, trained: Dynamics, simpler: Dynamics) -> bool:
        """Return whether a trained closure should replace a simpler model.

        A network can overfit. A slightly better score therefore does not count if the simpler model
        is clearly better on the validation data alone.
        """
        gain = self.score(simpler) / self.score(trained)
        loss = self._unseen_error(trained) / self._unseen_error(simpler)
        return gain > _CLOSE or (gain > 1 and loss < _CLOSE)

    def _unseen_error(self, dynamics: Dynamics) -> float:
        return float(np.exp(np.log(self.unseen.errors(dynamics)[1:] + _ROUNDING).mean()))

    def _joined(self, known: Array, unseen: Array) -> Array:
        unseen = np.interp(self.known.times, self.unseen.times, unseen)
        return np.sqrt((known**2 + unseen**2) / 2)[1:] + _ROUNDING

    def _score(self, errors: Array) -> float:
        excess = np.maximum(errors / self._mean, 1)
        return float(np.exp(np.log(errors / excess ** (1 - _BEYOND)).mean()))


def _has_settled(x: Array) -> bool:
    """Return whether a run starts on its attractor.

    It does if its first part is about as close to the remaining samples as its last part is.
    """
    x = x[:: 1 + len(x) // _COMPARED_SAMPLES]
    count = max(int(_SETTLED_LEAD * len(x)), 1)
    early, late = (
        np.quantile(KDTree(each[count:]).query(each[:count])[0], 0.95) for each in (x, x[::-1])
    )
    return bool(early <= 2 * late + 0.05 * np.linalg.norm(x.std(axis=0)))

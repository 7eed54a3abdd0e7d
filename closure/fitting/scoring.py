"""Score candidate models by the error of their forecasts."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from ...core.arrays import Array
from ..model.dynamics import Dynamics
from ..model.integration import continue_from
from ..trajectory import Trajectory
from .forecasts import LONG, Forecasts
from .series import local_fluctuation, noise_of
from .splits import LAST_SHARE, decay, has_settled

# A model with a score under this is precise enough to end the search for a larger one.
PRECISE = 1e-3
# The score has long forecasts along at most this many runs.
_LONG_RUNS = 4
# This fraction of a run is used only as history: if it starts on the attractor, and if not.
_SETTLED_LEAD, LEAD = 0.4, 0.1
# A forecast that is worse than the mean is useless. Any further error counts only to this power.
_BEYOND = 0.1
_ROUNDING = 1e-14
# Errors within this factor of each other are close.
_CLOSE = 2
# Beyond so many coefficients, each doubling multiplies the penalty of a model by this factor.
_FREE, _PER_DOUBLING = 6, 1.05
# No model can do much better than one whose error is within this factor of the noise.
_AT_NOISE = 1.25
# A model's score is multiplied by the first factor if it lets a decaying run grow by the second.
# The growth is measured with so many samples in a period, and not below this share of the data's.
_REVIVAL, _GROWN, _PER_PERIOD, _NEGLIGIBLE = 4, 1.2, 16, 1e-3


class Scorer:
    """Score a model by forecasts along the validation data and along all the data.

    Both count, because the validation data may be short or may hold none of the transient. Runs
    with a transient are also forecast as a whole, and held-out runs from their first sample.
    """

    def __init__(
        self, base: Dynamics, runs: Sequence[Trajectory], validation: Sequence[Trajectory]
    ) -> None:
        size = float(np.linalg.norm(np.vstack([base.scaled(r.states) for r in runs]).std(axis=0)))
        settled = [has_settled(base.scaled(run.states)) for run in runs]
        later = [after(run, _SETTLED_LEAD if is_on else LEAD) for run, is_on in zip(runs, settled)]
        held_out = [run for run in validation if not run.first]
        stretches = [run if run.first else after(run, LEAD) for run in validation]
        self.base, self.size, self.noise = base, size, noise_of(base, runs)
        self._decaying = [run for run in runs if decay(base, run) < 1][:_LONG_RUNS]
        self.has_transient = not all(settled)
        self.known = Forecasts.along(base, later, size)
        self.unseen = Forecasts.along(base, stretches, size)
        self._mean = self._joined(self.known.errors_of_the_mean(), self.unseen.errors_of_the_mean())
        transients = [] if held_out else [run for run, is_on in zip(later, settled) if not is_on]
        whole = (held_out or transients)[:_LONG_RUNS]
        self._whole = Forecasts.whole(base, whole, size) if whole else None

    @cached_property
    def score_of_the_mean(self) -> float:
        """Return the score of always predicting the training mean."""
        short = _score(self.known.times, self._mean, self._mean)
        return float(np.sqrt(short * _score_of(self._whole, None))) if self._whole else short

    def score(self, dynamics: Dynamics) -> float:
        """Return the geometric mean of the relative error over the forecast times."""
        errors = self._joined(self.known.errors(dynamics), self.unseen.errors(dynamics))
        short = _score(self.known.times, errors, self._mean)
        score = float(np.sqrt(short * _score_of(self._whole, dynamics))) if self._whole else short
        return score * (_REVIVAL if self._revives(dynamics) else 1)

    def score_on(self, dynamics: Dynamics, tested: Sequence[Trajectory]) -> float:
        """Return the score on other held-out data. Whole runs count from their start too."""
        stretches = [run if run.first else after(run, LEAD) for run in tested]
        short = _score_of(Forecasts.along(self.base, stretches, self.size), dynamics)
        whole = _score_of(Forecasts.whole(self.base, tested, self.size), dynamics)
        return float(np.sqrt(short * whole))

    def best[K, D: Dynamics](self, candidates: Iterable[tuple[K, D]]) -> tuple[float, K, D] | None:
        """Return the score, the key and the model of the best candidate. The first wins a tie."""
        scored = ((self.score(dynamics), key, dynamics) for key, dynamics in candidates)
        return min(scored, key=lambda each: each[0], default=None)

    def penalty(self, score: float, coefficients: int, factor: float = 1) -> float:
        """Return the factor on a model's score by which a smaller model wins a close comparison.

        It includes the given `factor`. It fades as the score nears that of the mean, where even a
        small gain is all the skill that there is.
        """
        factor *= _PER_DOUBLING ** np.log2(max(coefficients / _FREE, 1))
        return float(factor ** max(1 - score / self.score_of_the_mean, 0))

    def prefers(self, trained: Dynamics, simpler: Dynamics) -> bool:
        """Return whether a trained closure should replace a simpler model.

        A network can overfit. A slightly better score therefore does not count if the simpler model
        is clearly better on the validation data alone.
        """
        gain = self.score(simpler) / self.score(trained)
        loss = self.unseen_error(trained) / self.unseen_error(simpler)
        return gain > _CLOSE or (gain > 1 and loss < _CLOSE)

    def is_at_noise(self, dynamics: Dynamics) -> bool:
        """Return whether the noise on the data explains nearly all the error of the forecasts."""
        return all(
            np.linalg.norm(each.errors(dynamics))
            < _AT_NOISE * np.linalg.norm(each.errors_of(self.noise))
            for each in (self.known, self.unseen, self._whole)
            if each
        )

    def unseen_error(self, dynamics: Dynamics, history: float = np.inf) -> float:
        """Return the geometric mean of the validation error, from at most so long a history."""
        forecasts = self.unseen if history == np.inf else self.unseen.with_history(history)
        return _geometric_mean(forecasts.times, forecasts.errors(dynamics)[1:] + _ROUNDING)

    def _revives(self, dynamics: Dynamics) -> bool:
        """Return whether a decaying run grows again when the model continues it."""
        for run in self._decaying:
            period = 2 * self.base.half_period
            duration = min(LAST_SHARE * run.duration, LONG * period)
            times = np.linspace(0, duration, int(_PER_PERIOD * duration / period) + 2)
            (z,) = continue_from(dynamics, [(run, len(run.times) - 1)], times)
            with np.errstate(all="ignore"):
                x = self.base.scaled(dynamics.coordinates(z))
                later = local_fluctuation(x, 2 * _PER_PERIOD).max()
            last = self.base.scaled(run.states[run.times >= run.times[-1] - 2 * period])
            if not later <= _GROWN * np.linalg.norm(last.std(axis=0)) + _NEGLIGIBLE * self.size:
                return True
        return False

    def _joined(self, known: Array, unseen: Array) -> Array:
        unseen = np.interp(self.known.times, self.unseen.times, unseen)
        return np.sqrt((known**2 + unseen**2) / 2)[1:] + _ROUNDING


def after(run: Trajectory, share: float) -> Trajectory:
    """Return the run with this share of its samples as its history."""
    return run.split(int(share * len(run.times)))[1]


def _score_of(forecasts: Forecasts, dynamics: Dynamics | None) -> float:
    """Return the geometric mean of the errors of a model, or of the mean if it is None."""
    mean = forecasts.errors_of_the_mean()[1:] + _ROUNDING
    return _score(
        forecasts.times, forecasts.errors(dynamics)[1:] + _ROUNDING if dynamics else mean, mean
    )


def _score(times: Array, errors: Array, of_the_mean: Array) -> float:
    excess = np.maximum(errors / of_the_mean, 1)
    return _geometric_mean(times, errors / excess ** (1 - _BEYOND))


def _geometric_mean(times: Array, errors: Array) -> float:
    return float(np.exp(np.average(np.log(errors), weights=np.diff(times))))

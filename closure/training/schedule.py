"""Keep the schedule of training: the length of its windows, its learning rate and its end."""

import math

import numpy as np

from ...core.arrays import Array
from ...core.artefacts import Tree
from ..settings import TrainingSettings

# A model follows the data if its mean squared error is under this fraction of the variance.
_FOLLOWS = 0.03
# That error is the median over this many last iterations of a stage.
_RECENT = 20
# The learning rate rises over this many iterations, while the optimizer's moments are poor.
_WARM_UP = 20
# The final learning rate, as a fraction of the peak.
_LAST_RATE = 0.002


def cosine(share: float) -> float:
    """Return the factor on the learning rate after the fraction `share` of the training."""
    return _LAST_RATE + (1 - _LAST_RATE) * (1 + math.cos(math.pi * share)) / 2


class Schedule:
    """Follow a curriculum with one stage for each horizon, which is the duration of a window.

    If it `adapts`, the horizon stops growing once the model can no longer follow the data.
    """

    def __init__(self, settings: TrainingSettings, longest_run: float, adapts: bool) -> None:
        assert settings.horizons
        self._settings = settings
        self._adapts = adapts
        self.horizons = [min(horizon, longest_run) for horizon in settings.horizons]
        # The cost of a stage is its horizon, plus an overhead that is about the first horizon.
        self._costs = np.add(settings.horizons, self.horizons[0])
        self._stage = 0
        self._iteration = 0
        self._losses: list[list[float]] = []

    @property
    def finished(self) -> bool:
        """Return whether all stages are done."""
        return self._stage == len(self.horizons) or not self._settings.iterations

    @property
    def stage(self) -> int:
        """Return the number of finished stages."""
        return self._stage

    @property
    def horizon(self) -> float:
        """Return the horizon of the current stage."""
        return self.horizons[self._stage]

    @property
    def iterations_done(self) -> int:
        """Return the number of iterations in all stages so far."""
        return len(self._losses)

    @property
    def losses(self) -> Array:
        """Return the horizon and the error of each iteration so far, (iterations, 2)."""
        return np.reshape(self._losses, (-1, 2))

    @property
    def rate_factor(self) -> float:
        """Return the current learning rate as a fraction of the peak."""
        warmed = min((self.iterations_done + 1) / _WARM_UP, 1)
        return cosine(self._stages_done / len(self.horizons)) * warmed

    @property
    def share_done(self) -> float:
        """Return the finished fraction of the estimated cost of all stages."""
        shares = np.clip(self._stages_done - np.arange(len(self._costs)), 0, 1)
        return float(self._costs @ shares / self._costs.sum())

    @property
    def _stages_done(self) -> float:
        return self._stage + self._iteration / max(self._settings.iterations, 1)

    def rng(self) -> np.random.Generator:
        """Return a generator for this iteration alone, so that a restart draws the same batch."""
        return np.random.default_rng([self._settings.seed, self._stage, self._iteration])

    def advance(self, error: float) -> None:
        """Record an iteration's mean squared error, and move to the next stage if it is due."""
        self._losses.append([self.horizon, error])
        self._iteration += 1
        if self._iteration == self._settings.iterations or error < self._settings.threshold:
            self._next_stage()

    def end_after(self, stages: int) -> None:
        """Replace the remaining stages by so many at the last horizon, in which the rate falls."""
        self.horizons[self._stage :] = [self.horizons[self._stage - 1]] * stages

    def _next_stage(self) -> None:
        self._stage += 1
        self._iteration = 0
        # Beyond the predictability horizon of a chaotic flow, the gradients are noise.
        if self._adapts and np.median(self.losses[-_RECENT:, 1]) > _FOLLOWS:
            self.horizons[self._stage :] = self.horizons[self._stage - 1 : -1]

    def state(self) -> Tree:
        """Return the position in the schedule, for a checkpoint."""
        place = {"stage": self._stage, "iteration": self._iteration}
        return place | {"horizons": self.horizons, "losses": self.losses}

    def restore(self, state: Tree) -> None:
        """Continue from the position in a checkpoint."""
        self._stage = state["stage"]
        self._iteration = state["iteration"]
        self.horizons = state["horizons"]
        self._losses = state["losses"].tolist()

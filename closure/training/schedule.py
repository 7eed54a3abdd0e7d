"""Where training stands: the length of its windows, its learning rate, and its end."""

import math

import numpy as np

from ...core.arrays import Array
from ...core.artefacts import Tree
from ..settings import TrainingSettings

# The mean squared error, as a share of the variance, under which a model follows the data.
_FOLLOWS = 0.03
# The last iterations of a stage, by which that is judged.
_RECENT = 20
# The iterations over which the rate rises at first, while the optimizer's moments are poor.
_WARM_UP = 20
# The share of the rate that is left at the end.
_LAST_RATE = 0.002


def cosine(share: float) -> float:
    """The factor on the learning rate, after a share of the training."""
    return _LAST_RATE + (1 - _LAST_RATE) * (1 + math.cos(math.pi * share)) / 2


class Schedule:
    """A stage for each horizon. If it `adapts`, they stop growing where the model loses track."""

    def __init__(self, settings: TrainingSettings, longest_run: float, adapts: bool) -> None:
        assert settings.horizons
        self._settings = settings
        self._adapts = adapts
        self.horizons = [min(horizon, longest_run) for horizon in settings.horizons]
        # A stage takes time for its windows, and about as much as the first for the rest.
        self._costs = np.add(settings.horizons, self.horizons[0])
        self._stage = 0
        self._iteration = 0
        self._losses: list[list[float]] = []

    @property
    def finished(self) -> bool:
        return self._stage == len(self.horizons) or not self._settings.iterations

    @property
    def horizon(self) -> float:
        return self.horizons[self._stage]

    @property
    def iterations_done(self) -> int:
        return len(self._losses)

    @property
    def losses(self) -> Array:
        """The horizon and the error of each iteration so far."""
        return np.reshape(self._losses, (-1, 2))

    @property
    def rate_factor(self) -> float:
        warmed = min((self.iterations_done + 1) / _WARM_UP, 1)
        return cosine(self._stages_done / len(self.horizons)) * warmed

    @property
    def total_work(self) -> float:
        return float(self._costs.sum())

    @property
    def work_done(self) -> float:
        shares = np.clip(self._stages_done - np.arange(len(self._costs)), 0, 1)
        return float(self._costs @ shares)

    @property
    def _stages_done(self) -> float:
        return self._stage + self._iteration / max(self._settings.iterations, 1)

    def rng(self) -> np.random.Generator:
        """An iteration's batch depends on the seed and its place alone, so a restart repeats it."""
        return np.random.default_rng([self._settings.seed, self._stage, self._iteration])

    def advance(self, error: float) -> None:
        """After an iteration with this mean squared error."""
        self._losses.append([self.horizon, error])
        self._iteration += 1
        if self._iteration == self._settings.iterations or error < self._settings.threshold:
            self._next_stage()

    def _next_stage(self) -> None:
        self._stage += 1
        self._iteration = 0
        # Past the time over which chaos can be followed, gradients are noise.
        if self._adapts and np.median(self.losses[-_RECENT:, 1]) > _FOLLOWS:
            self.horizons[self._stage :] = self.horizons[self._stage - 1 : -1]

    def state(self) -> Tree:
        place = {"stage": self._stage, "iteration": self._iteration}
        return place | {"horizons": self.horizons, "losses": self.losses}

    def restore(self, state: Tree) -> None:
        self._stage = state["stage"]
        self._iteration = state["iteration"]
        self.horizons = state["horizons"]
        self._losses = state["losses"].tolist()

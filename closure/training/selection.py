"""The choice of the model, among those that training passes through."""

import numpy as np
import torch

from ...core.arrays import Array
from ...core.artefacts import Tree
from .free_runs import free_runs, window_errors
from .integrator import Diverged, Integrator
from .trees import to_tree
from .windows import Windows

_WINDOWS = 64
# A model is passed over if it is worse than the best by this many standard errors. With fewer, a
# few noisy windows would choose a half-trained model.
_SIGNIFICANT = 2
# Keeps the logarithm of a perfect score finite.
_TINY = 1e-30


class Selection:
    """Keeps the latest model that the validation windows do not show to be worse than the best."""

    def __init__(
        self, integrator: Integrator, training: Windows, validation: Windows | None
    ) -> None:
        self._integrator = integrator
        self._training = training
        self._validation = validation
        self._best_scores: Array | None = None
        self._history: list[list[float]] = []
        self.kept: Tree = {}
        """The `weights` of the chosen model, its `iteration` and its validation `error`."""

    @property
    def history(self) -> Array:
        """The iteration, the training error and the validation error of each model so far."""
        return np.array(self._history)

    @property
    def latest_error(self) -> float:
        return self._history[-1][-1]

    @torch.no_grad()
    def consider(self, iteration: int, horizon: float) -> None:
        """Judge the model as it now is."""
        dynamics = self._integrator.dynamics
        training = self._errors(self._training, horizon)
        validation = self._errors(self._validation, horizon) if self._validation else training
        self._history.append([iteration, training.mean(), validation.mean()])
        # The typical training error stands in for what only that data holds. Its mean would be
        # that of the few starts that no model can follow.
        scores = np.log(np.exp(np.log(training + _TINY).mean()) + validation)
        if self._best_scores is None or scores.mean() <= self._best_scores.mean():
            self._best_scores = scores
        excess = scores - self._best_scores
        as_good = excess.mean() <= _SIGNIFICANT * excess.std() / len(excess) ** 0.5
        # With a mask, an early model would win for not having paid its penalty yet.
        if as_good or self._validation is None or dynamics.mask is not None:
            self.kept = {
                "weights": to_tree(dynamics.state_dict()),
                "iteration": iteration,
                "error": float(validation.mean()),
            }

    def _errors(self, windows: Windows, horizon: float) -> Array:
        integrator = self._integrator
        starts = windows.spread_starts(_WINDOWS, horizon)
        worst = integrator.limit**2
        try:
            states = free_runs(integrator, integrator.dynamics.weights(), windows, starts, horizon)
        except Diverged:
            return np.full(len(starts), worst)
        errors = window_errors(integrator, windows, starts, states)
        return errors.nan_to_num(worst).cpu().numpy().astype(float)

    def state(self) -> Tree:
        return {"best_scores": self._best_scores, "history": self.history, "kept": self.kept}

    def restore(self, state: Tree) -> None:
        self._best_scores = state["best_scores"]
        self._history = state["history"].tolist()
        self.kept = state["kept"]

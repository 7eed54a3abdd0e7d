"""Choose the final weights among those that training passes through."""

import numpy as np
import torch

from ...core.arrays import Array
from ...core.artefacts import Tree
from .free_runs import free_runs, window_errors
from .integrator import Diverged, Integrator
from .torch_dynamics import to_tree
from .windows import Windows

_WINDOWS = 64
# A model is rejected if it is worse than the best by this many standard errors. With a smaller
# margin, a few noisy windows could select a half-trained model.
_SIGNIFICANT = 2
# Keeps the logarithm of a perfect score finite.
_TINY = 1e-30


class Selection:
    """Keep the latest model that is not significantly worse than the best in validation."""

    def __init__(
        self, integrator: Integrator, training: Windows, validation: Windows | None
    ) -> None:
        self._integrator = integrator
        self._training = training
        self._validation = validation
        self._best_scores: Array | None = None
        self._history: list[list[float]] = []
        self._scores: list[float] = []
        self._horizon = 0.0
        self.kept: Tree = {}
        """The `weights` of the chosen model, its `iteration` and its validation `error`."""

    @property
    def history(self) -> Array:
        """Return the iteration, training error and validation error of each model, (models, 3)."""
        return np.array(self._history)

    @property
    def latest_error(self) -> float:
        """Return the validation error of the last model that was considered."""
        return self._history[-1][-1]

    def gain_since(self, iteration: int) -> float:
        """Return the factor by which the best score has fallen since an iteration of training.

        The score is a geometric mean, which a few windows that no model can follow do not hide.
        The result is infinite if there is no trained model on each side of that iteration.
        """
        iterations, scores = self.history[:, 0], np.array(self._scores)
        before, since = (
            scores[(iterations > 0) & (iterations <= iteration)],
            scores[iterations > iteration],
        )
        return float(np.exp(before.min() - since.min())) if len(before) and len(since) else np.inf

    @torch.no_grad()
    def consider(self, iteration: int, horizon: float) -> None:
        """Score the current weights on windows of length `horizon`, and keep them if they
        qualify."""
        dynamics = self._integrator.dynamics
        training = self._errors(self._training, horizon)
        validation = self._errors(self._validation, horizon) if self._validation else training
        self._history.append([iteration, training.mean(), validation.mean()])
        # The training error covers motion that the validation data lacks. Its geometric mean is
        # used, because a few starts that no model can follow would dominate the plain mean.
        scores = np.log(np.exp(np.log(training + _TINY).mean()) + validation)
        self._scores.append(float(scores.mean()))
        if horizon != self._horizon:  # the scores of other windows cannot be compared with these
            self._horizon, self._best_scores = horizon, None
        if self._best_scores is None or scores.mean() <= self._best_scores.mean():
            self._best_scores = scores
        excess = scores - self._best_scores
        as_good = excess.mean() <= _SIGNIFICANT * excess.std() / len(excess) ** 0.5
        # With a mask the latest model is kept, since an early one has not yet been made sparse.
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
        """Return the scores and the kept weights, for a checkpoint."""
        scores = {"best_scores": self._best_scores, "scores": np.array(self._scores)}
        return scores | {"horizon": self._horizon, "history": self.history, "kept": self.kept}

    def restore(self, state: Tree) -> None:
        """Load the scores and the kept weights from a checkpoint."""
        self._best_scores = state["best_scores"]
        self._history = state["history"].tolist()
        self._scores = state["scores"].tolist()
        self._horizon = state["horizon"]
        self.kept = state["kept"]

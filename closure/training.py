"""Fit the measured residual, then train through the integrator on windows that grow."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from ..core.arrays import Array
from ..core.artefacts import Tree
from ..core.checkpoints import Checkpoint
from ..core.errors import CdromError
from ..core.progress import Progress
from ..rom.quadratic import QuadraticModel
from .corrected import CorrectedModel
from .devices import choose_device
from .gradients import Diverged
from .losses import Objective, free_runs, window_errors
from .module import CdRom
from .scales import residuals, scale_to_data
from .settings import ClosureSettings, TrainingSettings
from .soap import Soap
from .trajectory import Trajectory
from .windows import Windows

log = logging.getLogger(__name__)

_PREFIT_BATCH, _VALIDATION_WINDOWS = 256, 64
# The mean squared error, as a share of the variance, under which a model follows the data.
_FOLLOWS = 0.03
_OPTIMIZERS: dict[str, Callable[..., torch.optim.Optimizer]] = {
    "adam": partial(torch.optim.Adam, betas=(0.9, 0.99), fused=True),
    "adamw": partial(torch.optim.AdamW, betas=(0.9, 0.99), fused=True),
    "soap": Soap,
}


@dataclass(frozen=True)
class Problem:
    galerkin: QuadraticModel
    training: Sequence[Trajectory]
    validation: Sequence[Trajectory] = ()
    steady_state: Array | None = None
    """Coordinates at which the true system rests, if they are known and there are no parameters."""


def train(
    problem: Problem,
    closure: ClosureSettings,
    settings: TrainingSettings,
    threads: int = 1,
    checkpoint: Checkpoint | None = None,
) -> tuple[CorrectedModel, Tree]:
    """The best model that training passed through, and the record of that training."""
    with _one_library_thread():
        trainer = Trainer(problem, closure, settings, threads)
        if saved := checkpoint and checkpoint.load():
            trainer.restore(saved)
        else:
            trainer.prefit()
            trainer.validate()
        progress = Progress("training", trainer.work(finished=True), trainer.work())
        while not trainer.finished:
            note = trainer.iterate()
            progress.update(trainer.work(), note)
            if checkpoint and checkpoint.due():
                checkpoint.save(trainer.state())
        return trainer.result()


@contextmanager
def _one_library_thread() -> Iterator[None]:
    """Sums split among threads would make the weights depend on the number of cores."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        torch.set_num_threads(before)


class Trainer:
    """All that training carries from one iteration to the next."""

    def __init__(
        self, problem: Problem, closure: ClosureSettings, settings: TrainingSettings, threads: int
    ) -> None:
        runs, device = problem.training, settings.device
        self._adapts = settings.horizons is None
        base, closure, settings = scale_to_data(problem.galerkin, runs, closure, settings)
        self._runs, self._closure, self._settings = runs, closure, settings
        self._horizons = [min(h, max(r.duration for r in runs)) for h in settings.horizons or ()]
        size = np.sqrt(np.mean((residuals(base.galerkin, runs) / base.scale) ** 2, axis=0))
        size = np.maximum(size, 1e-3 * size.max() + 1e-9 * base.safeguard.decay)
        anchor = None if problem.steady_state is None else base.scaled(problem.steady_state)
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(settings.seed)
            module = CdRom(base, closure, size, anchor, settings.mask_penalty > 0)
        device = "cpu" if settings.gradient == "compiled" else device
        self.module = module.to(choose_device(device), torch.float32)
        self._objective = Objective(self.module, runs, settings, threads)
        self._judges = [self._objective.windows]
        if problem.validation:
            self._judges.append(Windows(base, problem.validation))
        self._optimizer = self._make_optimizer()
        self._stage = self._iteration = 0
        self._losses: list[list[float]] = []
        self._validations: list[list[float]] = []
        self._best: Tree = {}

    @property
    def finished(self) -> bool:
        return self._stage == len(self._horizons) or not self._settings.iterations

    def work(self, finished: bool = False) -> float:
        """The cost so far, or of all training, in which a longer window counts for more."""
        costs = np.add(self._settings.horizons or 0, self._horizons[0])
        share = (np.arange(len(costs)) < self._stage + finished * len(costs)).astype(float)
        share[self._stage : self._stage + 1] += self._share * (not finished)
        return float(costs @ share)

    @property
    def _share(self) -> float:
        return self._iteration / max(self._settings.iterations, 1)

    def prefit(self) -> None:
        """Regress R on the measured residual, with the memory of the untrained encoder."""
        module, settings, windows = self.module, self._settings, self._objective.windows
        model, usable = module.export(), windows.usable
        z = np.vstack([model.states_along(r.times, r.states, r.parameters) for r in self._runs])
        given, wanted = module.tensor(z[usable]), module.tensor(self._objective.residuals[usable])
        inputs = module.conditions(windows.parameters(usable)).inputs
        rng = np.random.default_rng(settings.seed)
        group = {"params": module.corrector.parameters(), "weight_decay": settings.weight_decay}
        optimizer = _OPTIMIZERS[settings.optimizer]([group])
        progress = Progress("fitting the residual", settings.prefit_iterations)
        for iteration in range(settings.prefit_iterations):
            factor = _cosine(iteration / settings.prefit_iterations)
            optimizer.param_groups[0]["lr"] = 3 * settings.learning_rate * factor
            rows = rng.integers(len(given), size=_PREFIT_BATCH)
            miss = module.correction(given[rows], inputs[rows], module.weights()) - wanted[rows]
            module.zero_grad()
            (miss / module.residual_scale).square().mean().backward()
            optimizer.step()
            progress.update(iteration)

    def iterate(self) -> str:
        """One step of the optimizer. Its batch depends on the seed and its place alone."""
        settings, horizon = self._settings, self._horizons[self._stage]
        factor = _cosine((self._stage + self._share) / len(self._horizons))
        factor *= min((len(self._losses) + 1) / 20, 1)
        for group in self._optimizer.param_groups:
            group["lr"] = group["peak"] * factor
        self.module.zero_grad()
        try:
            rng = np.random.default_rng([settings.seed, self._stage, self._iteration])
            loss, error = self._objective(rng, horizon)
            loss.backward()
            if torch.nn.utils.clip_grad_norm_(self.module.parameters(), 1.0).isfinite():
                self._optimizer.step()
                self._keep_in_range()
        except Diverged as diverged:
            log.info("a batch diverged and was skipped: %s", diverged)
            error = math.inf
        self._losses.append([horizon, error])
        self._iteration += 1
        if self._iteration == settings.iterations or error < settings.threshold:
            self._next_stage()
        if self.finished or len(self._losses) % settings.validate_every == 0:
            self.validate()
        return (
            f"horizon {horizon:.3g}, error {error:.2e}, validation {self._validations[-1][-1]:.2e}"
        )

    def _next_stage(self) -> None:
        self._stage, self._iteration = self._stage + 1, 0
        # Past the time over which chaos can be followed, gradients are noise.
        if self._adapts and np.median([error for _, error in self._losses[-20:]]) > _FOLLOWS:
            self._horizons[self._stage :] = self._horizons[self._stage - 1 : -1]

    @torch.no_grad()
    def validate(self) -> None:
        """Keep this model unless the validation windows show it to be worse than the best so far.

        Each window's error has the mean training error added, which stands in for what only the
        training data holds, such as the growth from the base flow. Worse means by more than two
        standard errors, so that a few noisy windows do not choose a half-trained model.
        """
        horizon = self._settings.validation_horizon or self._horizons[-1]
        errors = [self._errors(windows, horizon) for windows in self._judges]
        self._validations.append([len(self._losses), errors[0].mean(), errors[-1].mean()])
        scores = np.log(errors[0].mean() + errors[-1] + 1e-30)
        if not self._best or scores.mean() <= self._best["scores"].mean():
            self._best["scores"] = scores
        excess = scores - self._best["scores"]
        # With a mask, an early model would win for not having paid its penalty yet.
        judged = len(self._judges) > 1 and self.module.mask is None
        if not judged or excess.mean() <= 2 * excess.std() / len(excess) ** 0.5:
            self._best |= {"iteration": len(self._losses), "error": float(errors[-1].mean())}
            self._best["weights"] = _arrays(self.module.state_dict())

    def _errors(self, windows: Windows, horizon: float) -> Array:
        integrator, starts = (
            self._objective.integrator,
            windows.spread_starts(_VALIDATION_WINDOWS, horizon),
        )
        try:
            states = free_runs(integrator, self.module.weights(), windows, starts, horizon)
        except Diverged:
            return np.full(len(starts), integrator.limit**2)
        errors = window_errors(integrator, windows, starts, states)
        return errors.nan_to_num(integrator.limit**2).cpu().numpy().astype(float)

    def result(self) -> tuple[CorrectedModel, Tree]:
        self._load(self._best["weights"])
        if not all(np.isfinite(each).all() for each in self._best["weights"].values()):
            raise CdromError("training diverged: lower training.step or training.learning_rate")
        log.info(
            "kept iteration %d, with a validation error of %.2e",
            self._best["iteration"],
            self._best["error"],
        )
        record = self._curves() | {key: self._best[key] for key in ("error", "iteration")}
        record |= {"closure": self._closure.model_dump(), "training": self._settings.model_dump()}
        return self.module.export(self._settings.prune_below), record

    def state(self) -> Tree:
        moments = self._optimizer.state_dict()["state"]
        return self._curves() | {
            "place": [self._stage, self._iteration, self._horizons],
            "weights": _arrays(self.module.state_dict()),
            "moments": {str(index): _arrays(each) for index, each in moments.items()},
            "best": self._best,
        }

    def restore(self, state: Tree) -> None:
        self._stage, self._iteration, self._horizons = state["place"]
        self._losses, self._validations = state["losses"].tolist(), state["validations"].tolist()
        self._best = state["best"]
        self._load(state["weights"])
        moments = {int(index): _tensors(each) for index, each in state["moments"].items()}
        self._optimizer.load_state_dict(self._optimizer.state_dict() | {"state": moments})

    def _curves(self) -> Tree:
        return {
            "losses": np.reshape(self._losses, (-1, 2)),
            "validations": np.array(self._validations),
        }

    def _load(self, weights: Tree) -> None:
        self.module.load_state_dict(_tensors(weights))

    def _make_optimizer(self) -> torch.optim.Optimizer:
        module, settings = self.module, self._settings
        networks = [*module.encoder.parameters(), *module.corrector.parameters()]
        groups = [
            (networks, settings.learning_rate, settings.weight_decay),
            ([module.log_rates], settings.lambda_learning_rate, settings.lambda_weight_decay),
        ]
        if module.mask is not None:  # fast enough to cross from 1 to 0 in a tenth of the training
            iterations = max(settings.iterations * len(self._horizons), 1)
            groups.append(([module.mask], max(10 / iterations, settings.learning_rate), 0))
        options = [{"params": p, "peak": rate, "weight_decay": decay} for p, rate, decay in groups]
        return _OPTIMIZERS[settings.optimizer](options)

    @torch.no_grad()
    def _keep_in_range(self) -> None:
        # A faster memory than this would be unstable in an explicit step.
        self.module.log_rates.clamp_(max=math.log(2 / self.module.base.step))
        if self.module.mask is not None:
            self.module.mask.clamp_(0, 1)


def _cosine(share: float) -> float:
    return 0.002 + 0.998 * (1 + math.cos(math.pi * share)) / 2


def _arrays(tensors: dict[str, torch.Tensor]) -> Tree:
    return {name: tensor.detach().cpu().numpy().copy() for name, tensor in tensors.items()}


def _tensors(arrays: Tree) -> dict[str, torch.Tensor]:
    return {name: torch.tensor(array) for name, array in arrays.items()}

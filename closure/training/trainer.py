"""Train a closure.

R is first fitted to the measured residual. All weights are then trained through the integrator, on
windows of growing length.
"""

import logging
import math
import timeit
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch

from ...core.arrays import Array
from ...core.artefacts import Tree
from ...core.checkpoints import Checkpoint
from ...core.errors import CdromError
from ...core.progress import Progress
from ...rom.quadratic import QuadraticModel
from ..model.neural import NeuralDynamics
from ..settings import ClosureSettings, TrainingSettings
from ..trajectory import Trajectory
from . import devices
from .integrator import Diverged, Integrator
from .losses import Objective
from .optimizer import Optimizer, group
from .prefit import prefit
from .scales import residual_scale, scale_to_data, scaled_residuals
from .schedule import Schedule
from .selection import Selection
from .threads import one_library_thread
from .torch_dynamics import TorchDynamics, from_tree, to_tree
from .windows import Windows

log = logging.getLogger(__name__)

# Each device is timed on this many iterations. The first ones compile, so the fastest counts.
_TIMED = 4
# The learning rate of the mask lets it go from 1 to 0 this many times during the training.
_MASK_CROSSINGS = 10
# Training has stalled if this many stages do not divide the validation score by this factor.
_PATIENCE, _GAIN = 2, 1.1


class TrainingDiverged(CdromError):
    """Training found no model with finite weights."""


@dataclass(frozen=True)
class Problem:
    """Hold the Galerkin model to close, the data, and what is known of the steady state."""

    galerkin: QuadraticModel
    training: Sequence[Trajectory]
    validation: Sequence[Trajectory] = ()
    steady_state: Array | None = None
    """The coordinates of the true steady state, if it is known and there are no parameters."""
    eigenvalue: complex | None = None
    """The least stable eigenvalue of the true system at that state, if it is known."""
    input_rest: Array | None = None
    """The inputs at that state."""
    is_hopeless: Callable[[NeuralDynamics, int], bool] | None = None
    """Says whether to give up on a model after so many stages of the default horizons."""
    earlier: NeuralDynamics | None = None
    """A model of the same form whose training is continued."""
    parameter_range: Array | None = None
    """The ends of each parameter's range, (2, parameters). By default they are the data's."""


def train(
    problem: Problem,
    closure: ClosureSettings,
    settings: TrainingSettings,
    threads: int = 1,
    checkpoint: Checkpoint | None = None,
) -> tuple[NeuralDynamics, Tree]:
    """Train a closure as a neural ODE. Return the selected model and the record of the training.

    Training continues from the `checkpoint`, if that holds a saved state.
    """
    with one_library_thread():
        make = partial(Trainer, problem, closure, settings, threads)
        saved = checkpoint.load() if checkpoint else None
        trainer = make(_device(settings, saved, make))
        if saved:
            trainer.restore(saved)
        else:
            trainer.start()
        schedule = trainer.schedule
        progress = Progress("training", 1)
        while not schedule.finished:
            note = trainer.iterate()
            progress.update(schedule.share_done, note)
            if checkpoint and checkpoint.due():
                checkpoint.save(trainer.state())
        return trainer.result()


def _device(
    settings: TrainingSettings, saved: Tree | None, make: Callable[[str], "Trainer"]
) -> str:
    if settings.gradient == "compiled":
        return "cpu"
    if settings.device != "auto":
        return devices.demanded(settings.device)
    if saved:
        return devices.or_the_cpu(saved["device"])
    return devices.fastest(lambda device: make(device).seconds_an_iteration())


def _optimizer(dynamics: TorchDynamics, settings: TrainingSettings) -> Optimizer:
    """Return an optimizer with separate rates for the networks, log(lambda) and the mask."""
    assert settings.horizons
    networks = [*dynamics.encoder.parameters(), *dynamics.corrector.parameters()]
    groups = [
        group(networks, settings.learning_rate, settings.weight_decay),
        group([dynamics.log_rates], settings.lambda_learning_rate, settings.lambda_weight_decay),
    ]
    if dynamics.mask is not None:
        iterations = max(settings.iterations * len(settings.horizons), 1)
        rate = max(_MASK_CROSSINGS / iterations, settings.learning_rate)
        groups.append(group([dynamics.mask], rate, 0))
    return Optimizer(settings.optimizer, groups, clipped=dynamics.parameters())


class Trainer:
    """Hold the state of one training, which joins the loss, optimizer, schedule and selection."""

    def __init__(
        self,
        problem: Problem,
        closure: ClosureSettings,
        settings: TrainingSettings,
        threads: int,
        device: str = "cpu",
    ) -> None:
        runs = problem.training
        adapts = settings.horizons is None
        known = problem.input_rest, problem.earlier, problem.parameter_range
        base, closure, settings = scale_to_data(problem.galerkin, runs, closure, settings, *known)
        self._runs = runs
        self._earlier = problem.earlier
        self._adapts = adapts
        self._is_hopeless = problem.is_hopeless
        self._device = device
        self._closure = closure
        self._settings = settings
        self._windows = Windows(base, runs)
        self._residuals = scaled_residuals(base, runs)
        self.dynamics = self._untrained(base, problem.steady_state)
        self.schedule = Schedule(settings, max(run.duration for run in runs), adapts)
        integrator = Integrator(self.dynamics, settings, threads)
        validation = Windows(base, problem.validation) if problem.validation else None
        self._objective = Objective(
            integrator, self._windows, self._residuals, settings, problem.eigenvalue
        )
        self._optimizer = _optimizer(self.dynamics, settings)
        self._selection = Selection(integrator, self._windows, validation)

    def _untrained(self, base: NeuralDynamics, steady_state: Array | None) -> TorchDynamics:
        settings = self._settings
        size = residual_scale(base, self._residuals)
        anchor = None if steady_state is None else base.scaled(steady_state)
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(settings.seed)
            dynamics = TorchDynamics(base, self._closure, size, anchor, settings.mask_penalty > 0)
        return dynamics.to(self._device, torch.float32)

    def seconds_an_iteration(self) -> float:
        """Time one iteration at the mean horizon. This changes the weights."""
        horizon = float(np.mean(self.schedule.horizons))
        return min(timeit.repeat(lambda: self._descend(horizon), repeat=_TIMED, number=1))

    def start(self) -> None:
        """Take the earlier weights, or else fit R to the measured residual. Validate the result."""
        if self._earlier:
            self.dynamics.take_weights(self._earlier)
        else:
            prefit(self.dynamics, self._runs, self._windows, self._residuals, self._settings)
        self._validate()

    def iterate(self) -> str:
        """Take one step of the optimizer, validate if it is due, and return a progress message."""
        schedule = self.schedule
        horizon, stage = schedule.horizon, schedule.stage
        error = self._descend(horizon)
        schedule.advance(error)
        if schedule.finished or schedule.iterations_done % self._settings.validate_every == 0:
            self._validate()
        if self._adapts and schedule.stage > stage and not schedule.finished:
            model = self.dynamics.export(self._settings.prune_below)
            if self._is_hopeless and self._is_hopeless(model, schedule.stage):
                schedule.end_after(0)
            elif self._has_stalled():
                schedule.end_after(1)
        validation = self._selection.latest_error
        return f"horizon {horizon:.3g}, error {error:.2e}, validation {validation:.2e}"

    def _has_stalled(self) -> bool:
        """Return whether the last stages have hardly improved the score in validation."""
        begun = self.schedule.iterations_done - _PATIENCE * self._settings.iterations
        return self._selection.gain_since(begun) < _GAIN

    def _descend(self, horizon: float) -> float:
        try:
            loss, error = self._objective(self.schedule.rng(), horizon)
            if self._optimizer.descend(loss, self.schedule.rate_factor):
                self.dynamics.keep_in_range()
        except Diverged as diverged:
            log.info("a batch diverged and was skipped: %s", diverged)
            return math.inf
        return error

    def _validate(self) -> None:
        horizon = self._settings.validation_horizon or self.schedule.horizons[-1]
        self._selection.consider(self.schedule.iterations_done, horizon)

    def result(self) -> tuple[NeuralDynamics, Tree]:
        """Return the selected model and the record of the training."""
        kept = self._selection.kept
        if not all(np.isfinite(each).all() for each in kept["weights"].values()):
            raise TrainingDiverged(
                "training diverged: lower training.step or training.learning_rate"
            )
        log.info("kept iteration %(iteration)d, with a validation error of %(error).2e", kept)
        self.dynamics.load_state_dict(from_tree(kept["weights"]))
        record = {
            "losses": self.schedule.losses,
            "validations": self._selection.history,
            "error": kept["error"],
            "iteration": kept["iteration"],
            "device": self._device,
            "closure": self._closure.model_dump(),
            "training": self._settings.model_dump(),
        }
        return self.dynamics.export(self._settings.prune_below), record

    def state(self) -> Tree:
        """Return everything that a restart needs, for a checkpoint."""
        return {
            "device": self._device,
            "weights": to_tree(self.dynamics.state_dict()),
            "schedule": self.schedule.state(),
            "optimizer": self._optimizer.state(),
            "selection": self._selection.state(),
        }

    def restore(self, state: Tree) -> None:
        """Continue from a checkpoint."""
        self.dynamics.load_state_dict(from_tree(state["weights"]))
        self.schedule.restore(state["schedule"])
        self._optimizer.restore(state["optimizer"])
        self._selection.restore(state["selection"])

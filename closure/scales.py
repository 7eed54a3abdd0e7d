"""The scales of the data, and the settings that follow from them where the user gave none."""

from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array
from ..core.errors import CdromError
from ..rom.quadratic import QuadraticModel
from .corrected import CorrectedModel
from .safeguard import Safeguard
from .settings import ClosureSettings, TrainingSettings
from .trajectory import Trajectory


def residuals(galerkin: QuadraticModel, runs: Sequence[Trajectory]) -> Array:
    """The paper's R*: what the Galerkin terms leave of da/dt, at every sample."""
    return np.vstack([run.derivative() - galerkin.rhs(run.states, run.parameters) for run in runs])


def scale_to_data(
    galerkin: QuadraticModel,
    runs: Sequence[Trajectory],
    closure: ClosureSettings,
    training: TrainingSettings,
) -> tuple[CorrectedModel, ClosureSettings, TrainingSettings]:
    """The model without its networks, and the settings with nothing left open."""
    states = np.vstack([run.states[run.first :] for run in runs])
    centre, deviation = states.mean(axis=0), states.std(axis=0)
    if not deviation.max() > 1e-12 * np.abs(centre).max():
        raise CdromError("the training data never changes, so there is nothing to learn")
    scale = np.maximum(deviation, 1e-6 * deviation.max())
    if closure.scaling == "shared":
        scale = np.full_like(scale, np.sqrt(np.mean(scale**2)))
    frequency = _angular_frequency(runs, scale, float(np.linalg.norm(deviation / scale)))
    spacing = float(np.median(np.concatenate([np.diff(run.times) for run in runs])))
    spacing = float(f"{spacing:.9g}")
    ratio = 0.25 / frequency / spacing
    step = training.step or spacing * (int(ratio) if ratio >= 1 else 1 / np.ceil(0.6 / ratio))

    rank, extra = galerkin.rank, len(galerkin.powers)
    memory = max(5 * rank, 30) if closure.memory is None else closure.memory
    if closure.identity and 0 < memory < rank:
        raise CdromError(
            f"closure.memory: {memory} cannot hold the {rank} coordinates; raise it, or set "
            "closure.identity: false"
        )
    widths = np.linspace(rank + extra, memory - rank * closure.identity, 5)[1:-1]
    closure = _fill(
        closure,
        memory=memory,
        corrector=[int(np.clip(10 * rank, 32, 128))] * 3,
        encoder=[max(round(width), 1) for width in widths],
        time_scales=(max(1 / frequency, step), max(8 / frequency, step)),
    )
    longest = max(run.duration for run in runs)
    periods = 2 * np.pi / frequency * 2.0 ** np.arange(6)
    training = _fill(training, step=float(step), horizons=np.minimum(periods, longest).tolist())

    everything = np.vstack([run.states for run in runs])
    radius = float(np.linalg.norm((everything - centre) / scale, axis=1).max())
    trusted = closure.trusted_margin * radius
    parameters = np.array([run.parameters for run in runs])
    base = CorrectedModel(
        galerkin,
        centre,
        scale,
        np.array([parameters.min(axis=0), parameters.max(axis=0)]),
        Safeguard(trusted, 1.5 * trusted, min(frequency, 1 / step)),
        float(step),
        spacing,
        training.integrator,
        identity=closure.identity,
        sees_state=closure.sees_state,
        activation=closure.activation,
        history_tolerance=closure.history_tolerance,
    )
    return base, closure, training


def _angular_frequency(runs: Sequence[Trajectory], scale: Array, size: float) -> float:
    """Typical speed over `size`, across enough samples that noise does not pass for speed."""
    shortest, lag = min(len(run.times) - run.first for run in runs), 1
    while True:
        times = [run.times[run.first :: lag] for run in runs]
        moves = np.vstack([np.diff(run.states[run.first :: lag], axis=0) for run in runs]) / scale
        if np.linalg.norm(moves) > 0.2 * size * len(moves) ** 0.5 or 8 * lag > shortest:
            spans = np.concatenate([np.diff(each) for each in times])
            return float(np.linalg.norm(moves) / np.linalg.norm(spans) / size)
        lag *= 2


def _fill[S: (ClosureSettings, TrainingSettings)](settings: S, **defaults: object) -> S:
    missing = {key: value for key, value in defaults.items() if getattr(settings, key) is None}
    return settings.model_copy(update=missing)

"""Compute the scales of the data, and the default settings that follow from them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.errors import CdromError
from ...kernels.safeguard import Safeguard
from ...rom.quadratic import QuadraticModel
from ..model.neural import NeuralDynamics
from ..settings import AMPLE_PERIODS, AMPLE_SAMPLES, PERIODS, ClosureSettings, TrainingSettings
from ..trajectory import Trajectory

# Data that varies by less than this fraction of its mean varies only by rounding.
_ROUNDING = 1e-12
# The smallest scales of a coordinate and of a residual, as fractions of the largest. They avoid a
# division by zero for a constant one.
_LEAST_SCALE, _LEAST_RESIDUAL = 1e-12, 1e-3
# The scale of the residual when the operators are exact, as a fraction of the data's frequency.
_NO_RESIDUAL = 1e-9
# The default step times the angular frequency, which gives 25 steps in a period. The step may be
# longer by up to 1 / `_STEP_SLACK` if that saves one step for each sample.
_STEP_ANGLE, _STEP_SLACK = 0.25, 0.6
# Ample data teaches the closure to offset the error of a step that is longer by this factor. Its
# memory starts with time scales down to the second value, divided by the angular frequency.
_AMPLE_STEP, _AMPLE_FASTEST = 1.3, 0.3
# The ratio of the certified radius to the trusted one. The safeguard sets in between them.
_CERTIFIED_MARGIN = 1.5
# A displacement of this fraction of the data's standard deviation is motion rather than noise.
_CLEAR_MOVE = 0.2
# A speed is measured from at least about this many displacements.
_FEWEST_MOVES = 8


def scaled_residuals(base: NeuralDynamics, runs: Sequence[Trajectory]) -> Array:
    """Return the measured residual R* = da*/dt - (C + L a* + Q(a*, a*)) along the data a*.

    The result is (samples, rank), in scaled coordinates, for all runs one after another.
    """
    left = [run.derivative() - base.galerkin.rhs(run.with_inputs(), run.parameters) for run in runs]
    return np.vstack(left) / base.scale


def residual_scale(base: NeuralDynamics, residuals: Array) -> Array:
    """Return the rms residual of each coordinate, (rank,), which sets the size of R."""
    size = np.sqrt(np.mean(residuals**2, axis=0))
    return np.maximum(size, _LEAST_RESIDUAL * size.max() + _NO_RESIDUAL * base.frequency)


def scale_to_data(
    galerkin: QuadraticModel,
    runs: Sequence[Trajectory],
    closure: ClosureSettings,
    training: TrainingSettings,
    rest: Array | None = None,
    earlier: NeuralDynamics | None = None,
    parameter_range: Array | None = None,
) -> tuple[NeuralDynamics, ClosureSettings, TrainingSettings]:
    """Return the scaled dynamics with no networks, and both settings with defaults filled in.

    `rest` gives the inputs of the uncontrolled flow. By default it is their mean. The scales of an
    `earlier` model are kept, so that its weights mean the same. By default, the `parameter_range`,
    (2, parameters), is that of the runs.
    """
    states = np.vstack([run.states[run.first :] for run in runs])
    centre = states.mean(axis=0)
    deviation = states.std(axis=0)
    if not deviation.max() > _ROUNDING * np.abs(centre).max():
        raise CdromError("the training data never changes, so there is nothing to learn")
    scale = np.maximum(deviation, _LEAST_SCALE * deviation.max())
    if closure.scaling == "shared":
        scale = np.full_like(scale, np.sqrt(np.mean(scale**2)))
    if parameter_range is not None:  # in a family, the differences between points are no motion
        deviation = np.sqrt(np.mean([run.states[run.first :].var(axis=0) for run in runs], axis=0))
    frequency = _angular_frequency(runs, scale, float(np.linalg.norm(deviation / scale)))
    spacing = _spacing(runs)
    is_ample = len(states) >= AMPLE_SAMPLES
    step = training.step or _step(frequency / (_AMPLE_STEP if is_ample else 1), spacing)
    if earlier:
        centre, scale, frequency, step = (
            earlier.centre,
            earlier.scale,
            earlier.frequency,
            earlier.step,
        )
    everything = np.vstack([run.states for run in runs])
    radius = float(np.linalg.norm((everything - centre) / scale, axis=1).max())
    trusted = closure.trusted_margin * radius
    if parameter_range is None:
        parameters = np.array([run.parameters for run in runs])
        parameter_range = np.array([parameters.min(axis=0), parameters.max(axis=0)])
    inputs = np.vstack([run.inputs.at(run.times) for run in runs])
    resolved = min(frequency, 1 / step)
    base = NeuralDynamics(
        galerkin=galerkin,
        centre=centre,
        scale=scale,
        parameter_range=parameter_range,
        safeguard=Safeguard(trusted, _CERTIFIED_MARGIN * trusted, decay=resolved),
        frequency=resolved,
        step=step,
        spacing=spacing,
        integrator=training.integrator,
        identity=closure.identity,
        sees_state=closure.sees_state,
        activation=closure.activation,
        history_tolerance=closure.history_tolerance,
        input_range=np.array([inputs.min(axis=0), inputs.max(axis=0)]),
        input_rest=inputs.mean(axis=0) if rest is None else rest,
    )
    if earlier:
        base = replace(base, input_range=earlier.input_range)
    horizons = _horizons(runs, 2 * np.pi / frequency, is_ample)
    closure = _form(closure, base, frequency, is_ample)
    return base, closure, _fill(training, step=step, horizons=horizons)


def _horizons(runs: Sequence[Trajectory], period: float, is_ample: bool) -> list[float]:
    """Return horizons that double. Ample data pins the model down without the longest ones."""
    durations = np.array([run.duration for run in runs])
    if not is_ample:
        return np.minimum(period * np.array(PERIODS), durations.max()).tolist()
    # A window that is longer than its run costs as much as one that is filled.
    typical = np.quantile(durations, 0.5, weights=durations, method="inverted_cdf")
    return np.unique(np.minimum(period * np.array(AMPLE_PERIODS), typical)).tolist()


def _form(
    closure: ClosureSettings, base: NeuralDynamics, frequency: float, is_ample: bool
) -> ClosureSettings:
    """Fill in the defaults that `ClosureSettings` describes."""
    rank = base.rank
    closure = closure.sized(rank, base.condition_count, is_ample)
    memory = closure.memory or 0
    if closure.identity and 0 < memory < rank:
        raise CdromError(
            f"closure.memory: {memory} cannot hold the {rank} coordinates; raise it, or set "
            "closure.identity: false"
        )
    shortest = (_AMPLE_FASTEST if is_ample else 1) / frequency
    return _fill(closure, time_scales=(max(shortest, base.step), max(8 / frequency, base.step)))


def _spacing(runs: Sequence[Trajectory]) -> float:
    median = np.median(np.concatenate([np.diff(run.times) for run in runs]))
    return float(f"{median:.9g}")  # without the rounding of the differences


def _step(frequency: float, spacing: float) -> float:
    """Return a step that is a multiple or a fraction of the spacing, so steps end on samples."""
    ratio = _STEP_ANGLE / frequency / spacing
    return float(spacing * (int(ratio) if ratio >= 1 else 1 / np.ceil(_STEP_SLACK / ratio)))


def _angular_frequency(runs: Sequence[Trajectory], scale: Array, size: float) -> float:
    """Return the rms speed over `size`, measured over a lag that is long enough to ignore noise."""
    shortest = min(len(run.times) - run.first for run in runs)
    lag = 1
    while True:
        moves = np.vstack([np.diff(run.states[run.first :: lag], axis=0) for run in runs]) / scale
        clear = np.linalg.norm(moves) > _CLEAR_MOVE * size * len(moves) ** 0.5
        if clear or _FEWEST_MOVES * lag > shortest:
            spans = np.concatenate([np.diff(run.times[run.first :: lag]) for run in runs])
            return float(np.linalg.norm(moves) / np.linalg.norm(spans) / size)
        lag *= 2


def _fill[S: (ClosureSettings, TrainingSettings)](settings: S, **defaults: object) -> S:
    missing = {key: value for key, value in defaults.items() if getattr(settings, key) is None}
    return settings.model_copy(update=missing)

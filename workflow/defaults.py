"""Compute the defaults that depend on the flow: its times, and the size of its fluctuations."""

import math
from typing import Any

import numpy as np

from ..closure.settings import LawSettings
from ..core.arrays import Array
from ..core.errors import CdromError
from .config import MAX_SAMPLES, AccuracySettings, Sections, SnapshotSettings

# By default, the modes of another solver's snapshots hold this share of the energy.
DEFAULT_SHARE = 0.99
# The default times, in units of the flow's time scale T.
_TIMES: dict[str, dict[str, float]] = {
    "snapshots": {"duration": 60, "spacing": 0.1, "field_spacing": 0.5},
    "runs": {"duration": 60, "long": 700, "history": 8},
    "evaluation": {"free_run": 1000},
    "control": {"duration": 100, "test_duration": 100},
}
# These are a twentieth of a period and five periods, in radians of the settled flow.
_CONTROL_INTERVAL, _CONTROL_HORIZON = np.pi / 10, 10 * np.pi
# The defaults were chosen on the cylinder. These are its period in units of length over speed,
# and the deviation of its first coordinate in units of length times speed.
_PERIOD, _DEVIATION = 7.25, 1.5
# No wait for a slow instability is longer than this many T.
_LONGEST_WAIT = 1000
# The default number of perturbed runs for validation or testing is at most this.
_MOST_KICKS = 64
# A family has about this many runs at all its points together, and these modes and coordinates.
_FAMILY_RUNS = {"training": 288, "validation": 32, "test": 24}
_FAMILY_MODES, _FAMILY_RANK = 16, 24
_SHORT_TRAINING: dict[str, Any] = {
    "iterations": 160,
    "validate_every": 160,
    "learning_rate": 5e-3,
    "error_floor": 1e-3,
}


def time_unit(nominal: float, eigenvalues: Array) -> float:
    """Return the time scale T, from the period of the fastest-growing oscillation.

    If no oscillation grows, T is `nominal`.
    """
    growing = [value for value in eigenvalues if value.real > 0 and value.imag > value.real]
    return _rounded(nominal, 2 * np.pi / growing[0].imag / _PERIOD) if growing else nominal


def size_unit(nominal: float, deviation: float) -> float:
    """Return the scale of the coordinates, from the standard deviation of the first one."""
    return _rounded(nominal, deviation / _DEVIATION)


def _rounded(nominal: float, own: float) -> float:
    """Return the `nominal` scale if `own` is within a factor of 2, or else a round multiple of it.

    A finer mesh or a nearby Reynolds number then rarely changes a default.
    """
    ratio = own / nominal
    return nominal if 0.5 <= ratio <= 2 else nominal * float(f"{ratio:.1g}")


def settling_time(unit: float, growth: float) -> float:
    """Return the time in which a perturbation of a tenth of the reference speed saturates."""
    return _wait(100 * unit, 12 / growth if growth > 0 else 0, unit)


def transient_time(unit: float, growth: float) -> float:
    """Return the time in which a perturbation of the size `runs.epsilon` saturates."""
    return _wait(160 * unit, 16 / growth if growth > 0 else 0, unit)


def _wait(least: float, needed: float, unit: float) -> float:
    return min(max(needed, least), _LONGEST_WAIT * unit)


def with_times[S: Sections](case: S, unit: float) -> S:
    """Return the case with a default for each unset time that depends only on T, the `unit`."""
    sections: dict[str, Any] = {}
    for name, defaults in _TIMES.items():
        if not (section := vars(case).get(name)):  # a stage has only the settings it declares
            continue
        missing = {key: defaults[key] for key in defaults if vars(section).get(key, 0) is None}
        times = {key: float(f"{count * unit:.12g}") for key, count in missing.items()}
        sections[name] = section.model_copy(update=times)
    return case.model_copy(update=sections)


def for_accuracy(accuracy: AccuracySettings, unit: float) -> dict[str, dict[str, Any]]:
    """Return the defaults of the first round. `unit` is L / U, which is T for a chaotic flow."""
    training = dict(_SHORT_TRAINING)
    if not accuracy.valid_time:
        return {
            "rom": {"run_modes": 21},
            "runs": {"training": 64, "validation": 32, "test": 16},
            "kicks": {"training": 32, "validation": 16, "test": 16},
            "decoder": {"modes": 160},
            "training": training,
        }
    # A chaotic flow is learned on its attractor, from long runs, and needs no base flow.
    record = {"start": "stokes", "whole_periods": False, "precision": "float32"}
    runs = {"training": 16, "validation": 4, "test": 4, "transient": 0, "long": 0}
    return {
        "snapshots": record | {"settle": 240 * unit, "duration": 600 * unit},
        "rom": {"shift_mode": False},
        "runs": runs | {"settle": 60 * unit, "duration": 600 * unit, "history": 20 * unit},
        "kicks": {"training": 0},
        "training": training
        | {"iterations": 600, "validate_every": 250, "batch": 64, "weight_decay": 0.05},
    }


def for_family(case: Sections) -> dict[str, dict[str, Any]]:
    """Return the defaults of a case with `parameters`.

    It has many points with a few runs each. They need no base flows, which would cost as much.
    """
    size, listed, unit = len(case.parameters), len(case.flow.reynolds), case.flow.time_unit
    points = {
        "training": listed if listed > 1 else {1: 12, 2: 40}.get(size, 32 * size),
        "validation": max(4 * size, 6),
        "test": len(case.flow.test_reynolds) or max(4 * size, 8),
    }
    points |= case.sampling.model_dump(exclude_none=True)
    runs = {name: max(math.ceil(_FAMILY_RUNS[name] / count), 2) for name, count in points.items()}
    modes = case.rom.modes if "modes" in case.rom.model_fields_set else _FAMILY_MODES
    return {
        "sampling": points,
        "snapshots": {
            "start": "stokes",
            "settle": 70 * unit,
            "duration": 30 * unit,
            "whole_periods": False,
            "precision": "float32",
        },
        "rom": {
            "modes": modes,
            "shift_mode": False,
            "run_modes": max(_FAMILY_RANK - (int(modes) or _FAMILY_MODES), 4),
        },
        "runs": runs | {"transient": 0, "long": 0},
        "kicks": {"training": 0, "validation": 0, "test": 0},
        "decoder": {"modes": 240, "widths": [128] * 3, "iterations": 4000},
        "training": _SHORT_TRAINING
        | {"iterations": 400, "validate_every": 200, "state_noise": 0.02},
    }


def controller_with_times(settings: LawSettings, frequency: float, spacing: float) -> LawSettings:
    """Return the controller's settings, with its interval and its horizon filled in.

    `frequency` is the flow's angular frequency. The interval is rounded to a multiple of `spacing`.
    """
    samples = max(round((settings.interval or _CONTROL_INTERVAL / frequency) / spacing), 1)
    times = {
        "interval": samples * spacing,
        "horizon": settings.horizon or _CONTROL_HORIZON / frequency,
    }
    return settings.model_copy(update=times)


def with_kick_counts[S: Sections](case: S) -> S:
    """Return the case with a default number of perturbed runs (`kicks`) for each group.

    The numbers follow those of the runs from random starts. Errors after a perturbation vary far
    more, so validation and testing need more such runs.
    """
    kicks, runs = case.kicks, case.runs
    training = runs.training if kicks.training is None else kicks.training
    counts = {
        "training": training,
        "validation": min(2 * runs.validation, _MOST_KICKS) if training else 0,
        "test": min(2 * runs.test, _MOST_KICKS),
    }
    if case.ks:
        counts = dict.fromkeys(counts, 0)
    elif runs.settle:  # a chaotic flow is validated and tested on its settled runs
        counts |= {"validation": 0, "test": 0}
    missing = {group: count for group, count in counts.items() if getattr(kicks, group) is None}
    return case.model_copy(update={"kicks": kicks.model_copy(update=missing)})


def frame_stride(settings: SnapshotSettings) -> int:
    """Return the number of samples from one stored field to the next."""
    assert settings.field_spacing and settings.spacing
    return max(round(settings.field_spacing / settings.spacing), 1)


def samples_in(duration: float, spacing: float) -> int:
    """Return the number of samples in a duration, without the initial state."""
    if duration / spacing > MAX_SAMPLES:
        raise CdromError(f"over {MAX_SAMPLES:,} samples in a run; raise snapshots.spacing")
    return round(duration / spacing)

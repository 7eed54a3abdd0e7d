"""The groups of runs, by what they are used for, and the least data that each needs."""

from ..core.errors import CdromError

TRAINING = ("transient", "training", "training_kicks")
VALIDATION = ("validation", "validation_kicks")
HELD_OUT = ("test", "test_kicks", "long")
# The transient is not mirrored: it starts from a perturbation smaller than the error of an image.
MIRRORED = ("training", "training_kicks")
# The first runs of a round of control have the controller alone, and give its cost.
SCORED_RUNS = 2

# The fewest samples in a part of the record, and in a run after its history.
_PART, AFTER_HISTORY = 12, 8
SHORT_RUNS = (
    f"runs.duration, runs.long and runs.transient should each be at least {AFTER_HISTORY} samples "
    "longer than runs.history"
)
# A forecast along a settled run lasts for this fraction of it, up to this many samples.
_FORECAST_SHARE, _FORECAST_SAMPLES = 1 / 3, 1250


def forecast_samples(samples: int) -> int:
    """Return the length of the forecasts that measure a valid time on a run of this length."""
    return min(int(samples * _FORECAST_SHARE), _FORECAST_SAMPLES)


def check_parts(samples: int, kept: int, validation_share: float) -> None:
    """Refuse a record whose training, validation or held-out part would be too short."""
    parts = [kept * (1 - validation_share), kept * validation_share, samples - kept]
    if any(0 < part < _PART for part in parts):
        raise CdromError("a part of the record is too short; raise snapshots.duration")

"""Refuse, before any simulation, a case that would produce too much or too little data."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from ..core.errors import CdromError
from ..datasets.groups import AFTER_HISTORY, SHORT_RUNS, check_parts, forecast_samples
from .config import Case
from .defaults import samples_in, with_times
from .points import labels

# The fewest samples in a closed-loop run, of which only the end is scored.
_CLOSED_LOOP = 30


def check_sizes(case: Case, where: str) -> None:
    """Check that the durations, the sample spacing and the model sizes of a case are consistent.

    The time unit T of the defaults may not be known yet. It cancels in a ratio of two defaults, so
    times are compared here only if they are all given or all defaults. The stages check the rest.
    """
    timed = with_times(case, case.flow.time_unit)
    record, runs = timed.snapshots, timed.runs
    assert record.spacing and record.duration and runs.history is not None
    spacing_given = case.snapshots.spacing is not None
    lengths = [case.runs.duration, case.runs.long, case.runs.transient]
    if spacing_given:
        with _at(where):
            for length in filter(
                None, [case.snapshots.duration, record.settle, runs.settle, *lengths]
            ):
                samples_in(length, record.spacing)
    if not case.is_modelled:
        return
    for key in ("duration", "test_duration"):
        if (
            spacing_given
            and (getattr(case.control, key) or math.inf) < _CLOSED_LOOP * record.spacing
        ):
            raise CdromError(f"{where}.control.{key} should span at least {_CLOSED_LOOP} samples")
    if spacing_given == (case.snapshots.duration is not None):
        _check_record(case, samples_in(record.duration, record.spacing) + 1, where)
    if case.accuracy and case.accuracy.valid_time and runs.duration:
        samples = samples_in(runs.duration - runs.history, record.spacing)
        if case.accuracy.valid_time >= (longest := forecast_samples(samples) * record.spacing):
            raise CdromError(
                f"{where}.accuracy.valid_time should be under {longest:.3g}, which is the longest "
                "forecast that is tested. It is in the time units of the case. To test longer "
                "ones, raise runs.duration and snapshots.spacing"
            )
    kicks = case.kicks.training or case.kicks.validation or case.kicks.test
    has_runs = not case.ks and (runs.training or runs.validation or runs.test or runs.long or kicks)
    if has_runs and spacing_given and case.runs.history is not None:
        least = runs.history + AFTER_HISTORY * record.spacing
        if any(length < least for length in lengths if length):
            raise CdromError(f"{where}: {SHORT_RUNS}")
    closure, least = (
        case.closure,
        max(int(case.rom.modes), 1) + case.rom.shift_mode + case.rom.run_modes,
    )
    if closure.identity and closure.memory and closure.memory < least:
        raise CdromError(
            f"{where}.closure.memory: {closure.memory} cannot hold the {least} coordinates; raise "
            "it, or set closure.identity: false"
        )


def _check_record(case: Case, samples: int, where: str) -> None:
    """Check that the record has enough samples for the number of modes and for each split."""
    record = case.snapshots
    kept = int(samples * (1 - record.test_share))
    held = kept * (case.ks.training if case.ks else len(labels(case, "record"))) - 1
    if (modes := max([case.rom.modes, *case.rom.comparison_modes])) > held:
        raise CdromError(
            f"{where}.rom.modes: {modes} modes are more than the snapshots hold ({max(held, 0)}); "
            "ask for fewer, or raise snapshots.duration"
        )
    with _at(where):
        check_parts(samples, kept, record.validation_share)


@contextmanager
def _at(where: str) -> Iterator[None]:
    """Prefix the name of the case to the errors of checks that are shared with the stages."""
    try:
        yield
    except CdromError as error:
        raise CdromError(f"{where}: {error}") from None

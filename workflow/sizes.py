"""Refusing, before any simulation, a case whose data would be too much or too little."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from ..core.errors import CdromError
from .config import Case
from .defaults import samples_in, with_times

# The fewest samples in a part of the record, and in a run after its history.
_PART, AFTER_HISTORY = 12, 8
# And in a run under a law, of which only the end is judged.
_JUDGED = 30
SHORT_RUNS = (
    f"runs.duration, runs.long and runs.transient should each be at least {AFTER_HISTORY} samples "
    "longer than runs.history"
)


def check_sizes(case: Case, where: str) -> None:
    """T may not be known yet. It cancels between defaults, so only times that are all given or
    all left out are compared here. The stages check the others."""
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
        if spacing_given and (getattr(case.control, key) or math.inf) < _JUDGED * record.spacing:
            raise CdromError(f"{where}.control.{key} should span at least {_JUDGED} samples")
    if spacing_given == (case.snapshots.duration is not None):
        _check_record(case, samples_in(record.duration, record.spacing) + 1, where)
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
    record = case.snapshots
    kept = int(samples * (1 - record.test_share))
    held = kept * (case.ks.training if case.ks else len(case.flow.reynolds)) - 1
    if (modes := max([case.rom.modes, *case.rom.comparison_modes])) > held:
        raise CdromError(
            f"{where}.rom.modes: {modes} modes are more than the snapshots hold ({max(held, 0)}); "
            "ask for fewer, or raise snapshots.duration"
        )
    with _at(where):
        check_parts(samples, kept, record.validation_share)


@contextmanager
def _at(where: str) -> Iterator[None]:
    """Name the case in the errors of checks that the stages use too."""
    try:
        yield
    except CdromError as error:
        raise CdromError(f"{where}: {error}") from None


def check_parts(samples: int, kept: int, validation_share: float) -> None:
    parts = [kept * (1 - validation_share), kept * validation_share, samples - kept]
    if any(0 < part < _PART for part in parts):
        raise CdromError("a part of the record is too short; raise snapshots.duration")

"""Extract the times, the coordinates and the inputs of a trajectory from a table."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ..core.arrays import Array
from ..core.errors import CdromError, warn
from ..core.times import rounding, time_text
from .columns import annotations, column_of, coordinate_columns, matching, own_names, time_column
from .names import plain
from .table import Table
from .tables import read_tables

# OpenFOAM gives a probe outside the mesh about this value.
_NO_VALUE = 1e299
# If time decreases in more than this fraction of the rows, the cause is disorder and not restarts.
_MOST_RESTARTS = 0.05
_SUMMARIES = ("total", "totals", "sum", "summe", "mean", "average", "avg")


@dataclass(frozen=True)
class Timing:
    """The user's options for the time in a source: `--time`, `--dt`, `--start` and `--end`."""

    column: str | None = None
    step: float | None = None
    """The time between samples, which replaces any times in the source."""
    start: float = -math.inf
    end: float = math.inf

    def __post_init__(self) -> None:
        if self.column is not None and self.step is not None:
            raise CdromError("give --time or --dt, and not both")
        if self.step is not None and not 0 < self.step < math.inf:
            raise CdromError(f"--dt should be a positive number, not {self.step}")
        if not self.start <= self.end:
            raise CdromError(f"--start ({self.start}) should be a time before --end ({self.end})")

    def within(self, times: Array, source: str) -> slice:
        """Return the slice of increasing `times` from the start to the end, inclusive.

        A time that misses a limit only by rounding is included.
        """
        slack = 1e-3 * np.diff(times).min() if len(times) > 1 else 0
        slack += rounding(times[0], times[-1])
        first = np.searchsorted(times, self.start - slack)
        stop = np.searchsorted(times, self.end + slack, "right")
        if first >= stop:
            limits = map(time_text, (times[0], times[-1], self.start, self.end))
            message = "runs from {} to {}, so it has nothing from {} to {}".format(*limits)
            raise CdromError(f"{source} {message}")
        return slice(int(first), int(stop))


@dataclass(frozen=True)
class Samples:
    """One trajectory, with `times` of shape (samples,) and `values` of shape (samples, rank)."""

    source: str
    times: Array
    values: Array
    names: list[str]
    """The names of the coordinates. The list is empty if they have none."""
    inputs: dict[str, Array] = field(default_factory=dict)
    """The values of each input, (samples,), by its name."""
    file: int = 0
    """The index of its file among those that were read together. A file may hold several runs."""


def default_names(rank: int, letter: str = "a") -> list[str]:
    """Return the names a1, a2, ... for `rank` coordinates, or the same with another letter."""
    return [f"{letter}{number}" for number in range(1, rank + 1)]


def read_trajectories(
    paths: Sequence[Path],
    columns: str | None = None,
    timing: Timing = Timing(),
    inputs: str | None = None,
) -> list[Samples]:
    """Read the trajectories in several files.

    The coordinates of each are put in the order of the first trajectory that names them.
    """
    runs: list[Samples] = []
    for file, path in enumerate(paths):
        for table in read_tables(path, timing.column):
            wanted = next((run.names for run in runs if run.names), [])
            driving = input_columns(table, _words(table, inputs) if inputs else [])
            own = samples_of(table, columns, timing, wanted, inputs=driving)
            runs.append(replace(own, file=file))
    return runs


def samples_of(
    table: Table,
    columns: str | None = None,
    timing: Timing = Timing(),
    wanted: Sequence[str] = (),
    rank: int = 0,
    inputs: Mapping[str, int] = {},
) -> Samples:
    """Extract a trajectory from a table.

    `columns` lists the coordinates by name or by index from 0, separated by commas. Without it,
    columns are matched to the `wanted` names, or to the default names of `rank` coordinates.
    `inputs` maps the name of each input to its column, which is not taken as a coordinate.
    """
    if not len(table.values):
        raise CdromError(f"{table.source} has no rows")
    for column in annotations(table):
        _check_annotation(table, column, is_listed=columns is not None)
    time = None
    if timing.column is not None:
        time = _given_clock(table, timing.column)
    elif timing.step is None:
        time = time_column(table)
    if time in inputs.values():
        raise CdromError(f"{table.source}: {table.label(time or 0)} is the time, and no input")
    chosen = _chosen(table, columns, time, wanted, rank, list(inputs.values()))
    if time is None:
        times = np.arange(len(table.values)) * (timing.step or 1)
    else:
        _check_finite(table, [time], slice(None))
        times = table.values[:, time].copy()
    rows = _without_overlaps(table, times)
    part = timing.within(times[rows], table.source)
    rows = part if isinstance(rows, slice) else rows[part]
    _check_finite(table, [*chosen, *inputs.values()], rows)
    values = table.values[rows][:, chosen]
    driving = {name: table.values[rows, column].copy() for name, column in inputs.items()}
    return Samples(table.source, times[rows], values, own_names(table, chosen), driving)


def _check_annotation(table: Table, column: int, is_listed: bool) -> None:
    """Warn that a column of words is left out, and refuse a last row that is a summary."""
    assert table.cell
    last = len(table.values) - 1
    if plain(label := table.cell(last, column)) in _SUMMARIES:
        raise CdromError(f"{table.source}, {table.place(last)}: delete the row '{label}'")
    held = "words" if np.isnan(table.values[0, column]) else "a number in its first row only"
    if not is_listed:
        warn(f"{table.source}: {table.label(column)} holds {held}, so it is left out")


def input_columns(table: Table, words: Sequence[str]) -> dict[str, int]:
    """Map the name of each listed input to its column. Unnamed inputs are called b1, b2, etc."""
    columns = [column_of(table, word, "--inputs") for word in words]
    if len(set(columns)) < len(columns):
        raise CdromError("--inputs should list each input once")
    return dict(zip(own_names(table, columns) or default_names(len(columns), "b"), columns))


def _words(table: Table, listed: str) -> list[str]:
    """Split a comma-separated list of columns, unless the whole text is the name of one column."""
    return [listed] if listed in table.names else [word.strip() for word in listed.split(",")]


def _given_clock(table: Table, word: str) -> int:
    if table.names[:2] == ["t", ""] and not word.isdecimal():  # the table was built from arrays
        return 0
    return column_of(table, word, "--time")


def _chosen(
    table: Table,
    columns: str | None,
    time: int | None,
    wanted: Sequence[str],
    rank: int,
    inputs: list[int],
) -> list[int]:
    """Return the columns of the coordinates, in the order of the `wanted` names if they match."""
    if columns is None:
        for names in (wanted, default_names(rank)):
            if (found := matching(table.names, names)) and time not in found:
                return found
        chosen = [each for each in range(table.values.shape[1]) if each not in (time, *inputs)]
        # A model with as many unnamed coordinates as there are columns takes them all.
        if wanted or time or len(chosen) != rank or annotations(table):
            chosen = [each for each in coordinate_columns(table, time) if each not in inputs]
    else:
        chosen = [column_of(table, word, "--columns") for word in _words(table, columns)]
    if both := [column for column in chosen if column in inputs]:
        raise CdromError(f"{table.label(both[0])} is an input, so leave it out of --columns")
    if len(set(chosen)) < len(chosen) or time in chosen:
        raise CdromError(
            f"--columns should list each coordinate once, and not the time (column {time})"
        )
    if not chosen:
        raise CdromError(f"{table.source} has a time, and no column of values")
    order = in_order(own_names(table, chosen), wanted, table.source)
    return chosen if order is None else [chosen[index] for index in order]


def in_order(names: Sequence[str], wanted: Sequence[str], source: str) -> list[int] | None:
    """Return the index in `names` of each wanted name, or None if they cannot be matched.

    In that case the columns must be taken in their given order.
    """
    if not names or len(names) != len(wanted):
        return None
    if (order := matching(names, wanted)) is None and names != default_names(len(names)):
        warn(
            f"{source} has the columns {', '.join(names)}, which are taken in that order for "
            f"{', '.join(wanted)}"
        )
    return order


def _check_finite(table: Table, columns: list[int], rows: slice | Array) -> None:
    for column in columns:
        values = table.values[rows, column]
        if (good := (values < _NO_VALUE) & (values > -_NO_VALUE)).all():
            continue
        row = int(np.arange(len(table.values))[rows][good.argmin()])
        found = table.cell(row, column) if table.cell else str(table.values[row, column])
        if not good.any() and not found:
            raise CdromError(
                f"{table.source}: {table.label(column)} is empty; leave it out with --columns"
            )
        raise CdromError(
            f"{table.source}, {table.place(row)}: {table.label(column)} holds "
            f"{repr(found) if found else 'nothing'}, which is not a finite number"
            + ("" if good.any() else "; leave it out with --columns")
        )


def _without_overlaps(table: Table, times: Array) -> slice | Array:
    """Return the rows to keep, so that time increases.

    Where a solver was restarted, the later rows replace the earlier rows that they overlap.
    """
    falls = np.flatnonzero(times[1:] <= times[:-1]) + 1
    if not len(falls):
        return slice(None)
    inner = any(plain(name) in ("inneriter", "intiter") for name in table.names)
    for row in map(int, falls):
        if not (inner and times[row] == times[row - 1]):
            _check_restart(table, times, row, len(falls) if not inner else 0)
    least_later = np.minimum.accumulate(times[::-1])[::-1]
    rows = np.flatnonzero(np.append(times[:-1] < least_later[1:], True))
    reason = "is taken at its last inner iteration" if inner else "goes back, as in a restart"
    warn(
        f"{table.source}, {table.place(int(falls[0]))}: time {reason}, so later rows replace "
        f"{len(times) - len(rows)} earlier ones"
    )
    return rows


def _check_restart(table: Table, times: Array, row: int, falls: int) -> None:
    """Check that a decrease of time at `row` is a restart, and not a mistyped value.

    After a restart, time continues in steps like those before it.
    """
    before, now, where = times[row - 1], times[row], f"{table.source}, {table.place(row)}"
    longest = np.diff(times[max(row - 100, 0) : row]).max(initial=0)
    goes_on = row + 1 < len(times) and 0 <= times[row + 1] - now <= 1.5 * longest
    if not goes_on or falls > max(_MOST_RESTARTS * len(times), 1):
        fault = "repeats" if now == before else "runs backwards"
        raise CdromError(f"{where}: time {fault}, from {time_text(before)} to {time_text(now)}")
    if now <= times[0]:
        again = f"time starts again at {time_text(now)}"
        raise CdromError(f"{where}: {again}; give each run a file of its own")

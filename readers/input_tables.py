"""Read the tables of inputs that drove the flow in a series of snapshots."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..core.arrays import Array
from ..core.errors import CdromError, warn
from ..core.times import rounding, time_text
from ..core.wording import listed, percent
from .columns import matching, named_clocks
from .table import Table
from .tables import read_tables
from .trajectories import Samples, Timing, default_names, samples_of

# A table may miss the first or the last snapshot by this fraction of their spacing.
_SLACK = 1e-3
# The snapshots resolve an input if they miss less than this fraction of its fluctuation.
_UNRESOLVED = 0.1


def one_table(path: Path, timing: Timing) -> Table:
    """Read a file that must hold a single table."""
    table, *others = read_tables(path, timing.column)
    if others:
        raise CdromError(f"{path} holds {len(others) + 1} runs, but one is needed here")
    return table


def timing_beside_snapshots(table: Table, timing: Timing) -> Timing:
    """Return the timing of a table of inputs, given the options for the snapshots.

    `--dt` and `--time` describe the snapshots, so the table's own time column comes first.
    """
    if named_clocks(table) and timing.column not in table.names:
        return Timing()
    return replace(timing, start=-math.inf, end=math.inf)


def read_input_tables(paths: Sequence[Path], sources: int, timing: Timing) -> list[Samples]:
    """Return the inputs of each source, from one table for all of them or one for each.

    Every column but the time is an input. The columns are put in the order of the first table.
    """
    if len(paths) not in (1, sources):
        raise CdromError(
            f"--inputs gives {len(paths)} tables for {sources} source{'s' * (sources > 1)}: give "
            "one table for all sources, or one for each"
        )
    found: list[Samples] = []
    for path in paths:
        if not path.exists():
            raise CdromError(
                f"--inputs: {path} does not exist. For snapshots, give a table with the time and "
                "a column for each input"
            )
        table, wanted = one_table(path, timing), found[0].names if found else []
        is_named = wanted != default_names(len(wanted), "b")
        if is_named and any(table.names[1:]) and not matching(table.names, wanted):
            raise CdromError(f"{path} should have the inputs of {paths[0]}: {listed(wanted)}")
        own = samples_of(table, None, timing_beside_snapshots(table, timing), wanted)
        count = own.values.shape[1]
        if wanted and count != len(wanted):
            raise CdromError(f"{path} should have the inputs of {paths[0]}: {listed(wanted)}")
        found.append(replace(own, names=wanted or own.names or default_names(count, "b")))
    return found * (sources // len(found))


def check_inputs(inputs: Samples, times: Array, source: str) -> None:
    """Refuse inputs that do not cover the snapshots, and warn if they are too fast for them."""
    first, last = times[[0, -1]]
    slack = _SLACK * (last - first) / len(times) + rounding(first, last)
    if inputs.times[0] > first + slack or inputs.times[-1] < last - slack:
        raise CdromError(
            f"{inputs.source} gives the inputs from t = {time_text(inputs.times[0])} to "
            f"{time_text(inputs.times[-1])}, but {source} runs from {time_text(first)} to "
            f"{time_text(last)}: extend the table, or use --start and --end"
        )
    inside = (first <= inputs.times) & (inputs.times <= last)
    for (name, sampled), given in zip(inputs_at(inputs, times).items(), inputs.values[inside].T):
        if len(given) > len(times) and np.ptp(given):
            missed = np.std(np.interp(inputs.times[inside], times, sampled) - given) / given.std()
            if missed > _UNRESOLVED:
                warn(
                    f"{inputs.source}: the input {name} is used only at the times of the "
                    f"snapshots, which miss {percent(missed)} of its fluctuation. Store snapshots "
                    "more often"
                )


def inputs_at(inputs: Samples, times: Array) -> dict[str, Array]:
    """Interpolate each input linearly to some times, and return them by name."""
    pairs = zip(inputs.names, inputs.values.T)
    return {name: np.interp(times, inputs.times, values) for name, values in pairs}

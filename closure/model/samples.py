"""Check a user's times and coordinates, which may be arrays or data frames."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.argument_checks import numbers, seconds
from ...core.errors import CdromError
from ...readers.columns import matching, own_names
from ...readers.table import Table, is_frame
from ...readers.trajectories import Samples, default_names, in_order


def checked_samples(
    times: Any,
    states: Any,
    what: str,
    wanted: Sequence[str] = (),
    rank: int | None = None,
    gaps: bool = False,
) -> Samples:
    """Return finite, increasing times, (samples,), and their coordinates, (samples, rank).

    The columns of a data frame are matched to the names `wanted`. `what` names the data in errors.
    With `gaps`, a coordinate may be NaN.
    """
    times = np.atleast_1d(seconds(times, f"the time of {what}"))
    if times.ndim == 2 and 1 in times.shape:
        times = times.ravel()
    names: list[str] = []
    if len(times) == 1 and hasattr(states, "to_frame") and hasattr(states, "index"):
        states = states.to_frame().T  # a row of a data frame, with its labels
    if is_frame(states):
        states, names = _of_frame(states, what, wanted)
    states = numbers(states, what)
    if states.ndim == 1:
        states = states[None] if len(times) == 1 else states[:, None]
    if times.ndim != 1 or states.ndim != 2 or len(times) != len(states) or not states.size:
        raise CdromError(
            f"{what} needs a row of coordinates for each time, but the times have shape "
            f"{times.shape} and the coordinates {states.shape}"
        )
    if rank not in (None, states.shape[1]):
        cure = "use NaN for those that are not measured" if gaps else "choose them with --columns"
        if not gaps and states.shape[1] < (rank or 0):
            cure = "give a column for each, or start from velocity fields"
        raise CdromError(
            f"{what} has {states.shape[1]} coordinates, and the model has {rank}: {cure}"
        )
    finite = np.isfinite(times) & (np.isfinite(states) | (gaps & np.isnan(states))).all(axis=1)
    if not finite.all():
        row = finite.argmin()
        cure = ": use NaN for a missing value, and leave out a sample that has no time" * gaps
        raise CdromError(
            f"{what} has a value that is not finite in row {row} (counting from 0){cure}"
        )
    increasing = np.diff(times) > 0
    if not increasing.all():
        row = increasing.argmin() + 1
        raise CdromError(f"in {what}, time does not increase at row {row} (counting from 0)")
    return Samples(what, times, states, names)


def _of_frame(frame: Any, what: str, wanted: Sequence[str]) -> tuple[Any, list[str]]:
    labels, values = [str(label) for label in frame.columns], frame.to_numpy()
    names = own_names(Table(what, values, labels), range(len(labels)))
    if not wanted and names != (plain := default_names(len(names))) and set(names) == set(plain):
        wanted = plain
    order = matching(names, wanted) or in_order(names, wanted, what)
    return (values, names) if order is None else (values[:, order], list(wanted))

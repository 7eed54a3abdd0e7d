"""Trajectories in files: a column of times, and columns of coordinates."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..core.arrays import Array
from ..core.errors import CdromError
from ..core.settings import suggest
from .array_files import check_size, read_arrays
from .text_tables import Table, read_text_table

_TIME_NAMES = ("t", "time", "times")


def read_trajectory(path: Path, columns: str | None = None, rank: int = 0) -> tuple[Array, Array]:
    """Times and coordinates. `columns` lists names, or indices from 0, separated by commas.

    Without it every column after the first is taken, or only a1 to a`rank` if the table has those.
    """
    table = read_table(path)
    own = [f"a{index + 1}" for index in range(rank)]
    if columns is None and own and set(own) <= set(table.names):
        columns = ",".join(own)
    chosen = list(range(1, table.values.shape[1]))
    if columns is not None:
        chosen = [_column(path, table, word.strip()) for word in columns.split(",")]
    if len(set(chosen)) < len(chosen) or 0 in chosen:
        raise CdromError("--columns should list each coordinate once, and not the time (column 0)")
    if table.names and not table.names[0]:
        raise CdromError(f"{path}: the first column has no name. It must be time, not a row index")
    clocks = [i for i, name in enumerate(table.names) if name in ("t", "time", "Time")]
    if clocks and table.names[0].lower() not in _TIME_NAMES:
        raise CdromError(f"{path}: time must be the first column, but it is column {clocks[0]}")
    chosen = [0, *chosen]
    values = table.values[:, chosen]
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        found = table.cell(row, chosen[column])
        raise CdromError(
            f"{path}, {table.place(row)}: column {chosen[column]} holds "
            f"{repr(found) if found else 'nothing'}, which is not a finite number"
        )
    increasing = np.diff(values[:, 0]) > 0
    if not increasing.all():
        row = int(increasing.argmin()) + 1
        before, now = values[row - 1 : row + 1, 0]
        fault = "repeats" if now == before else "runs backwards"
        raise CdromError(f"{path}, {table.place(row)}: time {fault}, from {before:g} to {now:g}")
    return values[:, 0], values[:, 1:]


def read_table(path: Path) -> Table:
    if (arrays := read_arrays(path)) is None:
        check_size(path, path.stat().st_size)
        return read_text_table(path)
    values, names = _join(path, arrays)
    if np.iscomplexobj(values):
        raise CdromError(f"{path} is complex: give real and imaginary parts as separate columns")
    return Table(
        values.astype(float), names, lambda i: f"row {i + 1}", lambda i, j: str(values[i, j])
    )


def _join(path: Path, arrays: Mapping[str, Array]) -> tuple[Array, list[str]]:
    """One matrix; or a vector of times with one matrix, or with vectors, of that length."""
    arrays = {name: np.squeeze(array) for name, array in arrays.items() if array.size > 1}
    clocks = [name for name in arrays if name.split("/")[-1].lower() in _TIME_NAMES]
    if len(clocks) == 1 and arrays[clocks[0]].ndim == 1:
        times = arrays[clocks[0]]
        others = {n: a for n, a in arrays.items() if n != clocks[0] and len(times) in a.shape}
        matrices = [array for array in others.values() if array.ndim == 2]
        if len(matrices) == 1:
            matrix = matrices[0] if len(matrices[0]) == len(times) else matrices[0].T
            return np.column_stack([times, matrix]), []
        if others and all(array.ndim == 1 for array in others.values()):
            names = sorted(others, key=lambda name: (len(name), name))  # a2 before a10
            return np.column_stack([times, *(others[name] for name in names)]), ["t", *names]
    elif len(arrays) == 1 and (matrix := next(iter(arrays.values()))).ndim == 2:
        return matrix, []
    found = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
    raise CdromError(
        f"{path} should hold one matrix with time in its first column, or a vector 't' and one "
        f"matrix of coordinates. It holds: {found or 'no arrays of plain numbers'}"
    )


def _column(path: Path, table: Table, word: str) -> int:
    width = table.values.shape[1]
    if word.isdecimal() and int(word) < width:
        return int(word)
    if table.names.count(word) == 1:
        return table.names.index(word)
    if word in table.names:
        raise CdromError(f"--columns: {path} has several columns named '{word}'; use an index")
    choices = suggest(word, table.names) if table.names else ""
    raise CdromError(f"--columns: {path} has columns 0 to {width - 1}, and no '{word}'{choices}")

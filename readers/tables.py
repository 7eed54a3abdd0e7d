"""The tables in a file of any format. One of arrays may hold several runs, each a table."""

import logging
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np

from ..core.arrays import Array
from ..core.errors import CdromError
from ..core.files import first_bytes
from ..core.given import numbers, seconds
from .array_files import check_size, read_arrays
from .names import is_clock
from .spreadsheets import is_xlsx, read_parquet, read_xlsx
from .table import Table
from .text import text_lines
from .text_tables import parse_table

log = logging.getLogger(__name__)

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def read_tables(path: Path, time: str | None = None) -> list[Table]:
    """`time` names the vector of times among arrays, if its name does not say so."""
    start = first_bytes(path)
    if start.startswith(_OLD_EXCEL):
        raise CdromError(f"{path} is in the old format of Excel: save it as .xlsx or CSV")
    if start.startswith(b"\x1f\x8b"):
        raise CdromError(f"{path} is compressed: unpack it with gunzip")
    if path.suffix.lower() == ".json" and start.lstrip().startswith((b"{", b"[")):
        raise CdromError(f"{path} is JSON, which is not read: save the table as CSV")
    if start.startswith(b"PAR1"):
        return [read_parquet(path)]
    if start.startswith(b"PK") and is_xlsx(path):
        return [read_xlsx(path)]
    if (arrays := read_arrays(path)) is None:
        check_size(path, path.stat().st_size)
        return [parse_table(path, partial(text_lines, path))]
    arrays = {name: np.squeeze(array) for name, array in arrays.items() if array.size > 1}
    groups = {name.rpartition("/")[0] for name in _clocks(arrays, time)}
    if len(groups) < 2:
        return _joined(str(path), arrays, time)
    return [
        table
        for group in sorted(groups, key=_natural)
        for table in _joined(f"{path} ({group})", _members(arrays, group), time)
    ]


def _members(arrays: Mapping[str, Array], group: str) -> dict[str, Array]:
    return {name: array for name, array in arrays.items() if name.rpartition("/")[0] == group}


def _short(name: str) -> str:
    return name.rpartition("/")[2]


def _natural(name: str) -> tuple[int, str]:
    return len(name), name  # a2 before a10


def _clocks(arrays: Mapping[str, Array], time: str | None) -> list[str]:
    vectors = [name for name, array in arrays.items() if array.ndim == 1]
    return (
        [name for name in vectors if time in (name, _short(name))]
        or [name for name in vectors if is_clock(_short(name))]
        or [name for name in vectors if _short(name) == "T"]
    )


def _joined(source: str, arrays: Mapping[str, Array], time: str | None) -> list[Table]:
    """A vector of times with one larger array; or vectors; or one array, or several of runs."""
    clocks = _clocks(arrays, time)
    length = len(arrays[clocks[0]]) if clocks else 0
    alike = {name: array for name, array in arrays.items() if not clocks or length in array.shape}
    larger = [name for name, array in alike.items() if array.ndim > 1]
    if clocks and len(matrices := [name for name in larger if alike[name].ndim == 2]) == 1:
        larger = matrices
    are_cells = not clocks and all(_short(name).isdecimal() for name in larger)
    if not larger and len({len(array) for array in alike.values()}) == 1 and len(alike) > 1:
        order = sorted(alike, key=lambda name: (name not in clocks, _natural(name)))
        unique = len(set(map(_short, order))) == len(order)
        return [Table.of_columns(source, {_short(n) if unique else n: alike[n] for n in order})]
    if len(arrays) == 1 and not clocks and not larger:
        return [Table(source, numbers(next(iter(arrays.values())), source)[:, None])]
    if len(larger) == 1 and len(clocks) == 1 and alike[larger[0]].ndim <= 3:
        if unused := [name for name in alike if name not in (*larger, *clocks)]:
            log.info("%s: %s is read, and not %s", source, larger[0], ", ".join(unused))
        times, runs = seconds(arrays[clocks[0]], source), _runs(source, alike[larger[0]])
        if all(length in run.shape for run in runs.values()):
            upright = {name: run if len(run) == length else run.T for name, run in runs.items()}
            return [
                Table(name, np.column_stack([times, run]), ["t", *[""] * run.shape[1]])
                for name, run in upright.items()
            ]
    elif larger and (len(arrays) == 1 or are_cells) and all(alike[n].ndim <= 3 for n in larger):
        sources = {name: f"{source} ({name})" if len(larger) > 1 else source for name in larger}
        return [Table(*run) for n in larger for run in _runs(sources[n], alike[n]).items()]
    found = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
    raise CdromError(
        f"{source} should hold one matrix, or a vector of times (`t`, or that of --time) and one "
        f"matrix of coordinates; snapshots need --field. It holds: "
        f"{found or 'no arrays of plain numbers'}"
    )


def _runs(source: str, array: Array) -> dict[str, Array]:
    """A matrix is one run. A further axis, in front, counts the runs."""
    values = numbers(array, source)
    if values.ndim == 2:
        return {source: values}
    return {f"{source} (run {number})": run for number, run in enumerate(values, 1)}

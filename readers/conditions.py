"""Read the conditions of a fit, which are the values of the parameters for each source."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..core.arrays import Array
from ..core.errors import CdromError, warn
from ..core.wording import listed
from .cells import is_label, is_number
from .names import plain, without_unit
from .small_tables import read_small_table
from .table import Table, frame_table, is_frame

# A column with one of these names identifies the runs, even if it holds numbers.
_IDENTIFIERS = {"run", "case", "source", "name", "file", "folder", "path", "id", "index"}
# The networks and the operators are trained in single precision, which limits the values and the
# relative difference between them.
_LARGEST, _RESOLVED = 1e30, 1e-5


@dataclass(frozen=True)
class Conditions:
    """Hold the parameters of each source. By default there are none."""

    names: Sequence[str] = ()
    values: Array | None = None
    """The values, (sources, parameters)."""

    def of(self, source: int) -> Array:
        """Return the parameters of one source, (parameters,)."""
        return np.empty(0) if self.values is None else self.values[source]

    def repeated(self, counts: Sequence[int]) -> Self:
        """Return the conditions with the row of each source repeated for each of its runs."""
        return self if self.values is None else replace(self, values=self.values.repeat(counts, 0))

    def refuse_names(self, names: Sequence[str], noun: str, cure: str) -> None:
        """Refuse a parameter that has the name of an input or of a coordinate."""
        for name in (name for name in self.names if name in names):
            raise CdromError(f"'{name}' is both a parameter and {noun}: {cure}")


def read_conditions(path: Path, sources: Sequence[Path]) -> Conditions:
    """Read the table of `--conditions`, and return its rows in the order of the sources.

    If a column holds the names or the paths of the sources, the rows are matched by it.
    """
    _check_count(len(sources), "--conditions", "sources")
    table = read_small_table(path)
    found = {
        column: [_rows_of(source, _cells(table, column), path.parent) for source in sources]
        for column in range(len(table.names))
        if _may_identify(table, column)
    }
    key = max(found, key=lambda column: sum(map(bool, found[column])), default=None)
    # A few numbers may equal the names of sources by chance.
    needed = all if key is None or all(map(is_number, _cells(table, key))) else any
    if key is None or not needed(found[key]):
        return _in_order(table, len(sources), "source")
    for source, rows in zip(sources, found[key]):
        if len(rows) != 1:
            raise CdromError(
                f"{path}: {table.label(key)} has {len(rows) or 'no'} rows for the source {source}, "
                "and should have one"
            )
    rows = [row for (row,) in found[key]]
    for row in (row for row in rows if rows.count(row) > 1):
        if len({each.resolve() for each, own in zip(sources, rows) if own == row}) > 1:
            raise CdromError(
                f"{path}, {table.place(row)}: '{_cells(table, key)[row]}' matches several "
                "sources. Give each a row with its whole path"
            )
    if others := [cell for row, cell in enumerate(_cells(table, key)) if row not in rows]:
        warn(f"{path}: the rows of {listed(others)} match no source, so they are left out")
    return _parameters(table, rows, key)


def given_conditions(given: Any, count: int) -> Conditions:
    """Check a dictionary of columns or a data frame, with a row for each of `count` runs."""
    _check_count(count, "conditions", "trajectories")
    if is_frame(given):
        table = frame_table("conditions", given)
        if len(table.names) > len(given.columns) and not getattr(given.index, "name", None):
            table = replace(table, names=["", *table.names[1:]])  # the index is not a time here
        return _in_order(table, count, "trajectory")
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise CdromError(
            "conditions should be a data frame, or a dictionary of a column for each parameter, "
            "such as {'reynolds': [80, 100, 120]}"
        )
    for name, column in given.items():
        if np.array(column, object).shape != (count,):
            raise CdromError(
                f"conditions: '{name}' should list one value for each of the {count} trajectories"
            )
    return _in_order(Table.of_columns("conditions", given), count, "trajectory")


def _check_count(count: int, option: str, noun: str) -> None:
    if count < 2:
        raise CdromError(
            f"{option} needs at least two {noun}, because one cannot show the effect of a "
            f"parameter: give more {noun}, or leave out {option}"
        )


def _cells(table: Table, column: int) -> list[str]:
    assert table.cell
    return [table.cell(row, column) for row in range(len(table.values))]


def _may_identify(table: Table, column: int) -> bool:
    """Return whether a column may hold the names of the sources, and not a parameter."""
    name = table.names[column]
    if plain(name) in _IDENTIFIERS or not name:
        return True
    return not any(map(is_number, _cells(table, column)))


def _rows_of(source: Path, cells: Sequence[str], folder: Path) -> list[int]:
    """Return the rows that name a source, by the most specific spelling that any of them uses.

    A path may be relative to the working folder or to the `folder` of the table.
    """
    whole = _normalised(source)
    places = (whole, source.resolve())
    paths = [Path(cell.replace("\\", "/")) for cell in cells]
    spellings = (
        lambda path: _normalised(path) in places,
        lambda path: _normalised(folder / path) in places,
        lambda path: whole.parts[-len(path.parts) :] == path.parts,
        lambda path: whole.with_name(whole.stem or "_").parts[-len(path.parts) :] == path.parts,
        lambda path: whole.parent.parts[-len(path.parts) :] == path.parts,
        lambda path: path.name.casefold() in (whole.name.casefold(), whole.stem.casefold()),
    )
    matches = (
        [row for row, path in enumerate(paths) if path.parts and is_same(path)]
        for is_same in spellings
    )
    return next(filter(None, matches), [])


def _normalised(path: Path) -> Path:
    """Return an absolute path without asking the file system, since a cell may hold any text."""
    return Path(os.path.normpath(path.absolute()))


def _in_order(table: Table, count: int, noun: str) -> Conditions:
    if (rows := len(table.values)) != count:
        raise CdromError(
            f"{table.source} has {rows} row{'s' * (rows != 1)} of parameters, but needs {count}: "
            f"give one for each {noun}, in the same order"
        )
    return _parameters(table, list(range(count)), None)


def _parameters(table: Table, rows: list[int], key: int | None) -> Conditions:
    """Check the parameters in some rows. `key` is the column that names the sources, if any."""
    columns: dict[str, Array] = {}
    for column, header in enumerate(table.names):
        cells = [_cells(table, column)[row] for row in rows]
        if column == key or _is_left_out(table, column, cells, is_matched=key is not None):
            continue
        name = without_unit(header)
        if not name or "=" in name:
            raise CdromError(
                f"{table.source}: {table.label(column)} needs a name, with no '=' in it"
            )
        if name in columns:
            raise CdromError(f"{table.source} has several columns named '{name}': rename one")
        columns[name] = _checked(table, column, rows)
    if not columns:
        raise CdromError(
            f"{table.source} has no column of numbers: add one for each parameter, below its name"
        )
    return Conditions(list(columns), np.column_stack(list(columns.values())))


def _is_left_out(table: Table, column: int, cells: Sequence[str], is_matched: bool) -> bool:
    """Return whether a column holds notes or labels. Warn if the user may rely on its labels."""
    name, values = table.names[column], table.values[:, column]
    is_index = not column and not name and not (values % 1).any()  # as pandas writes it
    if is_index or not (name or any(cells)):
        return True
    is_text = not any(map(is_number, cells)) and any(map(is_label, cells))
    if not (is_text or plain(name) in _IDENTIFIERS):
        return False
    if not is_matched:
        warn(
            f"{table.source}: {table.label(column)} is not a parameter and does not name the "
            "sources, so it is left out and the rows are taken in their order"
        )
    return True


def _checked(table: Table, column: int, rows: list[int]) -> Array:
    values, cells = table.values[rows, column], _cells(table, column)
    # In a data frame, one cell of text makes the whole column NaN.
    faulty = [row for row, value in zip(rows, values) if not abs(value) < _LARGEST]
    for row in sorted(faulty, key=lambda row: is_number(cells[row])):
        raise CdromError(
            f"{table.source}, {table.place(row)}: {table.label(column)} holds "
            f"{repr(cells[row]) if cells[row] else 'nothing'}. Give a finite number, under "
            f"{_LARGEST:g} in size"
        )
    if not np.ptp(values):
        raise CdromError(
            f"{table.source}: {table.label(column)} is {values[0]:g} in every row, so its effect "
            "cannot be learned. Remove the column, or add a source with another value"
        )
    if np.ptp(values) < max(_RESOLVED * np.abs(values).max(), 1 / _LARGEST):
        raise CdromError(
            f"{table.source}: the values in {table.label(column)} differ too little for single "
            "precision. Subtract a reference value from them, or change their unit"
        )
    return values

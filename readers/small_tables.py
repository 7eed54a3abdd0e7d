"""Read a small table of named columns, whose cells may hold words as well as numbers."""

from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path
from statistics import multimode

import numpy as np

from ..core.errors import CdromError
from ..core.files import check_size
from .cells import is_comment, is_number, split, uncommented
from .spreadsheets import read_parquet, sheet_texts
from .table import Table
from .tables import table_format
from .text import text_lines
from .text_tables import DELIMITERS, DecimalMarks, numbered_lines

# The number of a line, and its cells.
type Row = tuple[int, list[str]]


def read_small_table(path: Path) -> Table:
    """Read a table that must have a header, but may have one column, one row and no time."""
    kind = table_format(path)
    if kind == "parquet":
        return read_parquet(path)
    check_size(path, path.stat().st_size)
    sheets = sheet_texts(path).values() if kind == "xlsx" else [list(text_lines(path))]
    text = next((each for each in sheets if "".join(each).strip()), [])
    lines = list(numbered_lines(lambda: text))
    layouts = (_rows(lines, each) for each in (["\t"] if kind == "xlsx" else DELIMITERS))
    rows = max(layouts, key=_plausibility)
    if len(rows) < 2 or _holds_numbers(rows[0][1]):
        raise CdromError(f"{path} should have a header of names, and rows of values below it")
    (_, names), *body = rows
    for number, cells in body:
        if len(cells) > len(names):
            raise CdromError(
                f"{path}, line {number} has {len(cells)} values, but the header names {len(names)}"
            )
        cells += [""] * (len(names) - len(cells))
    marks = DecimalMarks()
    values = [marks.convert(number, cells) for number, cells in body]
    marks.check(path)
    return Table(
        str(path),
        np.array(values),
        names,
        lambda row: f"line {body[row][0]}",
        lambda row, column: body[row][1][column],
    )


def _rows(lines: Sequence[tuple[int, str]], delimiter: str | None) -> list[Row]:
    """Return the header and the rows below it, without any title, units or empty margin."""

    def cells(line: str) -> list[str]:
        return split(uncommented(line), delimiter)

    rows = [(number, cells(line)) for number, line in lines if not is_comment(line)]
    if (first := next((n for n, (_, row) in enumerate(rows) if _holds_numbers(row)), None)) is None:
        return rows
    above = [row for row in rows[:first] if not _are_units(row[1])]
    if not above:  # NumPy writes the header as a comment
        comments = [(n, line) for n, line in lines if n < rows[first][0] and is_comment(line)]
        above = [(n, cells(line.lstrip(' \t"#%!/'))) for n, line in comments[-1:]]
    # A title is narrower than the table. A full row of words below the header is a faulty row.
    width = max(multimode(len(row) for _, row in rows[first:]))
    full = (n for n, (_, row) in enumerate(above) if sum(map(bool, row)) >= max(width, 2))
    # With white space as the delimiter, however, a title may have any number of cells.
    rows = above[next(full, -1) if delimiter else -1 :] + rows[first:]
    margin = min(len(list(takewhile("".__eq__, row))) for _, row in rows)
    return [(number, row[margin:]) for number, row in rows]


def _holds_numbers(cells: Sequence[str]) -> bool:
    return any(map(is_number, cells))


def _are_units(cells: Sequence[str]) -> bool:
    return all(cell[:1] in "[(-" for cell in cells)


def _plausibility(rows: Sequence[Row]) -> tuple[bool, int]:
    """Return whether the rows with numbers are as wide as the header, and how many those hold."""
    counts = [(len(row), sum(map(is_number, row))) for _, row in rows[1:]]
    widest = max((width for width, numbers in counts if numbers), default=0)
    return bool(widest) and widest == len(rows[0][1]), sum(numbers for _, numbers in counts)

"""Tables of numbers in text, as people, spreadsheets and Fortran programs save them."""

import csv
import re
import statistics
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..core.arrays import Array
from ..core.errors import CdromError
from .text import read_text

_COMMENTS = ("#", "%", "!", "//")
_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([eEdDqQ][+-]?\d+|[+-]\d{3})?")
_NOT_FINITE = re.compile(r"[+-]?(nan|inf(inity)?)|#?n/?a|null|none|\*+", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV\b|[A-Z/0]+[!?]|#{2,}[,;\t]\S)")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# The separator is judged on the last lines, where no title or header is.
_JUDGED_LINES = 50
# The names stand within this many lines of the data, perhaps above a row of units.
_HEADER_LINES = 3


@dataclass(frozen=True)
class Table:
    values: Array
    """(rows, columns), with NaN for a cell that holds no number."""
    names: list[str]
    """Empty without a header."""
    place: Callable[[int], str]
    """Where a row is in the file, for messages."""
    cell: Callable[[int, int], str]
    """What a cell held, for messages."""


def read_text_table(path: Path) -> Table:
    text = read_text(path).replace("\u2212", "-").replace("\xa0", " ").replace("\ufeff", "")
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"')]
    body = [(n, _uncommented(line)) for n, line in lines if not _is_comment(line)]
    delimiter = _delimiter([line for _, line in body[-_JUDGED_LINES:]])
    rows = [(n, _split(line, delimiter)) for n, line in body]
    start = next((i for i in range(len(rows)) if _starts_data(rows[i : i + 2], i > 0)), None)
    if start is None:
        raise CdromError(f"{path} holds no rows of numbers, with time in the first column")
    numbers, cells = zip(*rows[start:])
    width = statistics.mode(map(len, cells))
    for number, row in rows[start:]:
        if len(row) != width:
            raise CdromError(f"{path}, line {number}: {len(row)} values, where others have {width}")
    if start > 0:
        number, row = rows[start - 1]
        if len(row) == width and all(map(_is_number, row[1:])) and _looks_measured(row):
            raise CdromError(f"{path}, line {number}: the time '{row[0]}' is not a number")
    comma = _has_decimal_commas(path, rows[start:])
    above = [line.strip().lstrip("#%!/ ") for n, line in lines if n < numbers[0]]
    candidates = [_split(line, delimiter) for line in above[-_HEADER_LINES:]]
    headers = [row for row in candidates if len(row) == width]
    if len(headers) > 1 and all(re.fullmatch(r"[\[(].*[\])]|s|-|", unit) for unit in headers[-1]):
        headers.pop()  # a row of units
    values = np.array([[_number(cell, comma) for cell in row] for row in cells])
    return Table(
        values,
        headers[-1] if headers else [],
        lambda i: f"line {numbers[i]}",
        lambda i, j: cells[i][j],
    )


def _is_comment(line: str) -> bool:
    return line.lstrip(' \t"').startswith(_COMMENTS) and not _SPREADSHEET_ERROR.match(line)


def _uncommented(line: str) -> str:
    return re.split(r"\s[#!]\s", line)[0] if "#" in line or "!" in line else line


def _delimiter(lines: list[str]) -> str | None:
    """The separator that leaves the most cells that are numbers. None is white space."""

    def numbers(delimiter: str | None) -> tuple[float, int]:
        cells = [cell for line in lines for cell in _split(line, delimiter) if cell]
        found = sum(map(_is_number, cells))
        separates = len(cells) > len(lines)
        share = found / len(cells) if separates else 0
        return share, found

    return max((";", "\t", "|", ",", None), key=numbers)


def _split(line: str, delimiter: str | None) -> list[str]:
    if '"' in line:
        line = line if delimiter else line.strip().replace("\t", " ")
        cells = next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    cells = [cell.strip().lstrip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _NOT_FINITE.fullmatch(cell))


def _looks_measured(row: list[str]) -> bool:
    """As opposed to a header that numbers its columns: t, 1, 2, 3."""
    return not all(cell.isdigit() for cell in row[1:])


def _starts_data(rows: list[tuple[int, list[str]]], below_text: bool) -> bool:
    first, *following = (row for _, row in rows)
    if not first or not _is_number(first[0]):
        return False
    # pandas writes unnamed columns under the header 0, 1, 2, ...
    if following and first == [str(index) for index in range(len(first))]:
        return not _looks_measured(following[0])
    # Above everything else, a lone number is a title or a count. Lower down it is a broken row.
    return sum(map(_is_number, first)) >= 2 or (below_text and len(first) == 1)


def _has_decimal_commas(path: Path, rows: list[tuple[int, list[str]]]) -> bool:
    found: dict[str, tuple[int, str]] = {}
    only_grouped = True
    for number, row in rows:
        for cell in row:
            if "," in cell and _NUMBER.fullmatch(cell):
                found.setdefault(",", (number, cell))
                only_grouped &= bool(_GROUPED.fullmatch(cell))
            if "." in cell and "." not in found and _NUMBER.fullmatch(cell):
                found["."] = (number, cell)
    if len(found) == 2 or ("," in found and only_grouped):
        number, cell = found[","]
        raise CdromError(
            f"{path}, line {number}: the comma in '{cell}' could be a decimal mark or a thousands "
            "separator. Save the table with one decimal mark and no thousands separators"
        )
    return "," in found


def _number(cell: str, comma: bool) -> float:
    cell = cell.replace(",", ".") if comma else cell
    try:
        return np.nan if "_" in cell else float(cell)
    except ValueError:
        # Fortran writes 1.0D-03, and drops the letter from 1.0-100.
        fortran = re.fullmatch(r"([+-]?\d*\.?\d+\.?)(?:[dDqQ]([+-]?\d+)|([+-]\d{3}))", cell)
        return float(f"{fortran[1]}e{fortran[2] or fortran[3]}") if fortran else np.nan

"""Parse tables of numbers in text files written by people, spreadsheets and solvers.

The text is read twice, one line at a time, so that only the numbers are held in memory.
"""

import re
import statistics
from array import array
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, pairwise, takewhile
from pathlib import Path
from typing import Self

import numpy as np

from ..core.errors import CdromError
from .cells import NUMBER, is_comment, is_label, is_number, split, to_number, uncommented
from .headers import column_names
from .table import Table

type Line = tuple[int, str]

# None stands for white space.
DELIMITERS = (";", "\t", "|", ",", None)
_ODD_CHARACTERS = str.maketrans({"\u2212": "-", "\xa0": " ", "\ufeff": ""})
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# An OpenFOAM vector. A single number in brackets is not one: in a spreadsheet it is negative.
_VECTOR = re.compile(r"\(\s*([^\s()]+(?:\s+[^\s()]+)+)\s*\)")
# The layout is inferred from this many lines at the end, where there is no title or header.
_SAMPLED_LINES = 50
_MOST_HEADER_LINES = 10_000


@dataclass(frozen=True)
class _Layout:
    """The way in which the lines of a table are divided into cells."""

    delimiter: str | None
    """The delimiter, where None means white space."""
    vectors: bool = False
    margin: int = 0
    """The number of empty columns on the left."""
    labels: int = 0
    """The number of text columns that follow the empty ones."""

    @classmethod
    def of(cls, lines: list[str]) -> Self:
        """Infer the layout from some lines of data."""
        if any(re.match(r"\s*[\d.+-]\S*\s+\(", line) and _VECTOR.search(line) for line in lines):
            return cls(None, vectors=True)
        delimiter = max(DELIMITERS, key=lambda each: _numbers_in(lines, each))
        rows = [row for line in lines if any(map(is_number, row := split(line, delimiter)))]
        margin = min((len(list(takewhile("".__eq__, row))) for row in rows), default=0)
        labels = [len(list(takewhile(is_label, row[margin:]))) for row in rows]
        are_alike = len(rows) > 2 and labels.count(labels[-1]) >= len(rows) - 1
        return cls(delimiter, margin=margin, labels=labels[-1] if are_alike else 0)

    def numbers(self, line: str) -> list[str]:
        """Return the cells of a line, starting at the first one that should hold a number."""
        return self.cells(line)[self.labels :]

    def width(self, line: str) -> int:
        """Return the number of cells, including any empty ones at the end."""
        cells = len(self.cells(line))
        if not self.delimiter:
            return cells
        return cells + re.split(r"[^\s,;|]", uncommented(line))[-1].count(self.delimiter)

    def cells(self, line: str) -> list[str]:
        line = uncommented(line)
        if self.vectors and line.count("(") == line.count(")"):
            line = line.replace("(", " ").replace(")", " ")
        return split(line, self.delimiter)[self.margin :]

    def sizes(self, line: str) -> list[int]:
        """Return the length of each vector in a row, and 1 for each scalar."""
        if not self.vectors:
            return [1] * len(self.cells(line))
        groups = re.findall(r"\(([^()]*)\)|([^\s()]+)", uncommented(line))
        return [len((vector or number).split()) for vector, number in groups]


def parse_table(path: Path, text: Callable[[], Iterable[str]]) -> Table:
    """Parse lines of text as a table, and detect its delimiter, header and decimal mark.

    `text` must return the lines from the start each time it is called.
    """
    last = deque((line for _, line in numbered_lines(text) if not is_comment(line)), _SAMPLED_LINES)
    layout = _Layout.of([uncommented(line) for line in last])
    start, above = _find_start(path, numbered_lines(text), layout)
    rows = [line for line in last if any(map(is_number, layout.numbers(line)[:1]))] or [start[1]]
    width = statistics.mode(len(layout.cells(line)) for line in rows)
    sizes = layout.sizes(next(line for line in rows if len(layout.cells(line)) == width))
    _check_above(path, above, layout, width)
    header = [line for _, line in above]
    if header and layout.delimiter:  # the last columns may be empty in most rows
        named, spanned = len(layout.cells(header[-1])), statistics.mode(map(layout.width, rows))
        sizes += [1] * (named - width if named <= spanned else 0)
    names = column_names(path, header, layout.delimiter, [1] * layout.margin + sizes)
    names = names[layout.margin :]
    columns, marks, repeated = max(width, len(names)), DecimalMarks(), set(header)
    values, numbers = array("d"), array("I")
    for number, line in numbered_lines(text):
        if number < start[0] or line in repeated or is_comment(line):
            continue
        cells = layout.cells(line)
        if len(cells) != width and not len(cells) <= columns <= layout.width(line):
            raise CdromError(
                f"{path}, line {number}: {len(cells)} values, where others have {width}"
            )
        values.extend(marks.convert(number, cells))
        values.extend([np.nan] * (columns - len(cells)))
        numbers.append(number)
    marks.check(path)
    if _ends_inside_a_number([layout.cells(line)[-1] for line in rows], text):
        raise CdromError(f"{path}, line {numbers[-1]} is cut short: delete it, or end it")

    def cell(row: int, column: int) -> str:
        line = next(line for number, line in numbered_lines(text) if number == numbers[row])
        return "".join(layout.cells(line)[column : column + 1])

    matrix = np.frombuffer(values).reshape(-1, columns)
    return Table(str(path), matrix, names, lambda row: f"line {numbers[row]}", cell)


def numbered_lines(text: Callable[[], Iterable[str]]) -> Iterator[Line]:
    """Yield the line number and the text of each line that is not empty."""
    for number, line in enumerate(text(), 1):
        line = line if line.isascii() else line.translate(_ODD_CHARACTERS)
        if line.strip(' \t,;|"\n'):
            yield number, line.rstrip("\n")


def _numbers_in(lines: list[str], delimiter: str | None) -> tuple[float, int]:
    """Return the fraction and the count of cells that are numbers with a given delimiter."""
    cells = [cell for line in lines for cell in split(line, delimiter) if cell]
    found = sum(map(is_number, cells))
    return (found / len(cells) if len(cells) > len(lines) else 0), found


def _find_start(path: Path, lines: Iterator[Line], layout: _Layout) -> tuple[Line, list[Line]]:
    """Return the first row of data, and the lines above it."""
    above: deque[Line] = deque(maxlen=_MOST_HEADER_LINES)
    below_text = False
    for (number, line), (_, following) in pairwise(chain(lines, [(0, "")])):
        if not is_comment(line):
            if _starts_data(layout.numbers(line), layout.numbers(following), below_text):
                return (number, line), list(above)
            below_text = True
        above.append((number, line))
    raise CdromError(f"{path} holds no rows of numbers that start with a time or another number")


def _starts_data(row: list[str], following: list[str], below_text: bool) -> bool:
    if not row or not is_number(row[0]):
        return False
    # pandas writes unnamed columns under the header 0, 1, 2, ...
    if following and row == [str(index) for index in range(len(row))]:
        return not _looks_measured(following)
    # A single number at the top is a title or a count. Below other text it is a broken row.
    return sum(map(is_number, row)) >= 2 or (below_text and len(row) == 1)


def _looks_measured(row: list[str]) -> bool:
    """Return whether a row looks like data, and not like a numbered header such as t, 1, 2, 3."""
    return not all(cell.isdigit() for cell in row[1:])


def _check_above(path: Path, above: list[Line], layout: _Layout, width: int) -> None:
    """Refuse a first row with a malformed time, which would otherwise be taken for a header."""
    for number, line in [each for each in above if not is_comment(each[1])][-1:]:
        row = layout.numbers(line)
        is_complete = len(row) == width - layout.labels
        if is_complete and all(map(is_number, row[1:])) and _looks_measured(row):
            raise CdromError(f"{path}, line {number}: the time '{row[0]}' is not a number")


def _ends_inside_a_number(last_cells: list[str], text: Callable[[], Iterable[str]]) -> bool:
    """Return whether the file is truncated inside its last number.

    The signs are a missing final line break, and a last number that alone has no exponent.
    """
    *others, last = (bool(re.search(r"[eEdD][+-]\d\d", cell)) for cell in last_cells)
    return len(others) > 2 and all(others) and not last and "\n" not in deque(text(), 1)[0]


class DecimalMarks:
    """A converter from cells to numbers, which records the decimal marks that it has seen."""

    def __init__(self) -> None:
        self._comma: tuple[int, str] | None = None
        self._point = False
        self._only_grouped = True

    def convert(self, number: int, cells: list[str]) -> list[float]:
        """Convert the cells of the line with the given number. A word becomes NaN."""
        joined = "".join(cells)
        if "." in joined and not self._point:
            self._point = any("." in cell and NUMBER.fullmatch(cell) for cell in cells)
        if "," in joined:
            for cell in (cell for cell in cells if "," in cell and NUMBER.fullmatch(cell)):
                self._comma = self._comma or (number, cell)
                self._only_grouped &= bool(_GROUPED.fullmatch(cell))
        elif "_" not in joined:
            try:
                return list(map(float, cells))
            except ValueError:
                pass
        return list(map(to_number, cells))

    def check(self, path: Path) -> None:
        """Refuse the table if a comma could be either a decimal mark or a thousands separator."""
        if self._comma and (self._point or self._only_grouped):
            number, cell = self._comma
            raise CdromError(
                f"{path}, line {number}: the comma in '{cell}' could be a decimal mark or a "
                "thousands separator. Save the table with one decimal mark and no thousands "
                "separators"
            )

"""Read tables from .xlsx and Parquet files."""

import datetime
import re
import warnings
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import CdromError, warn
from ..core.files import check_size
from .table import Table
from .text_tables import parse_table

_DAMAGE = (OSError, ValueError, KeyError, EOFError, SyntaxError, zipfile.BadZipFile, zlib.error)
_FILLED_CELL = re.compile(rb"<(?:\w+:)?c\b([^>]*)(?<!/)>\s*<(?!/)")
_ADDRESS = re.compile(rb"""\br=["']([A-Z]+)(\d+)""")


def is_xlsx(path: Path) -> bool:
    """Return whether the content of a file is an Excel workbook."""
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except _DAMAGE:
        return False


def read_xlsx(path: Path) -> Table:
    """Read the first sheet of a workbook that holds numbers.

    Its rows are parsed as lines of text, because a sheet can also have titles and units.
    """
    sheets = sheet_texts(path)
    numeric = [name for name in sheets if any(re.search(r"\d\t[\d-]", x) for x in sheets[name])]
    if len(numeric) > 1:
        warn(f"{path} has {len(numeric)} sheets of numbers, and only '{numeric[0]}' is read")
    return parse_table(path, lambda: sheets[numeric[0]] if numeric else [])


def sheet_texts(path: Path) -> dict[str, list[str]]:
    """Return the rows of each sheet of a workbook as tab-separated lines, by the sheet's name."""
    import openpyxl  # slow to import, and only needed here

    try:
        with zipfile.ZipFile(path) as archive:
            check_size(path, sum(member.file_size for member in archive.infolist()))
            extent = _extent(archive)
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            return {sheet.title: _as_text(sheet, extent) for sheet in book.worksheets}
    except CdromError:
        raise
    except _DAMAGE as error:
        raise CdromError(f"{path} is truncated or damaged: {error}") from None


def _extent(archive: zipfile.ZipFile) -> dict[str, int]:
    """Return the last row and the last column that hold a value in any sheet.

    A sheet may have formatted but empty cells far beyond these. The result is empty if a cell does
    not state its address.
    """
    from openpyxl.utils import column_index_from_string

    last_row, letters = 1, {b"A"}
    for name in (name for name in archive.namelist() if re.search(r"sheets/[^/]*\.xml$", name)):
        for cell in _FILLED_CELL.finditer(archive.read(name)):
            if not (address := _ADDRESS.search(cell[1])):
                return {}
            last_row = max(last_row, int(address[2]))
            letters.add(address[1])
    last_column = max(column_index_from_string(each.decode()) for each in letters)
    return {"max_row": last_row, "max_col": last_column} if last_row > 1 else {}


def _as_text(sheet: Any, extent: dict[str, int]) -> list[str]:
    """Return the rows of a sheet as tab-separated lines."""
    sheet.reset_dimensions()  # some programs state them wrongly, which would cut the table short
    return [
        "\t".join(map(_cell, row)) + "\n" for row in sheet.iter_rows(values_only=True, **extent)
    ]


def _cell(value: Any) -> str:
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        value = value.total_seconds()
    return "" if value is None else " ".join(str(value).split())


def read_parquet(path: Path) -> Table:
    """Read a Parquet file as a table. A stored pandas index becomes the first column."""
    import pyarrow
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(path)
        check_size(path, 8 * file.metadata.num_rows * file.metadata.num_columns)
        table = file.read()
    except CdromError:
        raise
    except (pyarrow.ArrowException, *_DAMAGE) as error:
        raise CdromError(f"{path} is truncated or damaged: {error}") from None
    columns = {name: each.to_numpy() for name, each in zip(table.column_names, table.columns)}
    for index in (table.schema.pandas_metadata or {}).get("index_columns", ()):  # it comes first
        if isinstance(index, dict):
            name, values = index["name"], np.arange(index["start"], index["stop"], index["step"])
        else:
            name, values = None if index.startswith("__index") else index, columns.pop(index)
        if len(values) == len(table) and (name or not isinstance(index, dict)):
            columns = {str(name or ""): values} | columns
    return Table.of_columns(str(path), columns)

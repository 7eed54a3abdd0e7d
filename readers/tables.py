"""Read tables from a file in any supported format."""

from functools import partial
from pathlib import Path
from typing import Literal

from ..core.errors import CdromError
from ..core.files import check_size, first_bytes
from .array_files import open_arrays
from .array_tables import array_tables
from .spreadsheets import is_xlsx, read_parquet, read_xlsx
from .table import Table
from .text import text_lines
from .text_tables import parse_table

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def read_tables(path: Path, time: str | None = None) -> list[Table]:
    """Return the tables in a file.

    Only a file of arrays can hold several, one for each run. `time` names the vector of times in
    such a file, in case it cannot be recognised by its name.
    """
    if (kind := table_format(path)) != "other":
        return [read_parquet(path) if kind == "parquet" else read_xlsx(path)]
    if (arrays := open_arrays(path)) is None:
        check_size(path, path.stat().st_size)
        return [parse_table(path, partial(text_lines, path))]
    return array_tables(path, arrays, time)


def table_format(path: Path) -> Literal["parquet", "xlsx", "other"]:
    """Recognise the format of a table by its content, and refuse one that is not read."""
    start = first_bytes(path)
    if start.startswith(_OLD_EXCEL):
        raise CdromError(f"{path} is in the old format of Excel: save it as .xlsx or CSV")
    if start.startswith(b"\x1f\x8b"):
        raise CdromError(f"{path} is compressed: unpack it with gunzip")
    if path.suffix.lower() == ".json" and start.lstrip().startswith((b"{", b"[")):
        raise CdromError(f"{path} is JSON, which is not read: save the table as CSV")
    if start.startswith(b"PAR1"):
        return "parquet"
    return "xlsx" if start.startswith(b"PK") and is_xlsx(path) else "other"

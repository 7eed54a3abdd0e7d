"""Write a table, in the format that the suffix of the file selects."""

import io
import re
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path

import h5py
import numpy as np

from ..closure.model.forecast import Forecast, distinct_names
from ..core.arrays import Array
from ..core.errors import CdromError, warn
from ..core.files import write_file, write_json, write_table
from ..readers.trajectories import default_names

type Columns = Mapping[str, Array]

# These suffixes are refused. Any other suffix that has no writer gives CSV.
_OTHER_FORMATS = {
    *(".xls", ".ods", ".pkl", ".pickle", ".feather", ".zip", ".gz", ".html", ".png"),
    *(".xdmf", ".xmf", ".vtu", ".vtk", ".pvd"),
}
_SHEET_ROWS = 2**20
# Each binary format carries this near its start or its end, so that a forecast is recognised.
_MARK = b"a forecast by cdrom"
# A plot names this as its software.
PNG_MARK = "cdrom"
# A .npy file has no place for text, and is recognised by the unusual length of its header.
_NPY_HEADER = 438
_NPY_START = b"\x93NUMPY\x01\x00" + _NPY_HEADER.to_bytes(2, "little")
_SEARCHED = 2**16


def check_table_name(path: Path) -> None:
    """Refuse a path whose suffix names a format in which tables cannot be written."""
    if path.suffix.lower() in _OTHER_FORMATS:
        known = ", ".join([".csv", ".tsv", ".json", *_WRITERS])
        raise CdromError(f"{path}: a table cannot be written as {path.suffix} (choices: {known})")


def is_text_table(path: Path) -> bool:
    """Return whether a table of this name is written as CSV or TSV."""
    return path.suffix.lower() not in (".json", *_WRITERS)


def is_marked(path: Path) -> bool:
    """Return whether a file is a forecast in one of the binary formats."""
    with path.open("rb") as file:
        start = file.read(_SEARCHED)
        file.seek(max(path.stat().st_size - _SEARCHED, 0))
        return start.startswith(_NPY_START) or _MARK in start or _MARK in file.read()


def save_table(path: Path, columns: Columns) -> None:
    """Write named columns of equal length to a file."""
    suffix = path.suffix.lower()
    if suffix == ".json":
        write_json(path, dict(columns))
    elif suffix in _WRITERS:
        buffer = io.BytesIO()
        _WRITERS[suffix](buffer, columns)
        write_file(path, buffer.getvalue())
    else:
        write_table(path, columns)


def forecast_columns(forecast: Forecast, own_names: list[str], named: bool) -> Columns:
    """Return the times, the coordinates and the outputs of a forecast as named columns.

    The coordinates are called a1, a2 and so on, or with `named`, by the model's `own_names`.
    """
    plain = default_names(forecast.coordinates.shape[1])
    if not named and own_names != plain and set(own_names) == set(plain):
        message = f"the columns a1, a2, ... hold {', '.join(own_names)}: use --named to say so"
        warn(message)
    names = ["t", *(own_names if named and own_names else plain), *forecast.outputs]
    values = [forecast.times, *forecast.coordinates.T, *forecast.outputs.values()]
    return dict(zip(distinct_names(names), values))


def as_identifier(name: str) -> str:
    """Return a name as an ASCII identifier, which all the binary formats accept."""
    name = re.sub(r"\W", "_", name, flags=re.ASCII).strip("_")[:60]
    return name if name[:1].isalpha() else f"x{name}"


def _as_identifiers(columns: Columns) -> dict[str, Array]:
    return dict(zip(distinct_names(map(as_identifier, columns)), columns.values()))


def _npy(file: io.BytesIO, columns: Columns) -> None:
    values = np.column_stack(list(columns.values()))
    header = repr(np.lib.format.header_data_from_array_1_0(values)).ljust(_NPY_HEADER - 1)
    file.write(_NPY_START + header.encode() + b"\n" + values.tobytes("A"))


def _npz(file: io.BytesIO, columns: Columns) -> None:
    with zipfile.ZipFile(file, "w") as archive:
        archive.comment = _MARK
        for name, values in _as_identifiers(columns).items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, values)


def _mat(file: io.BytesIO, columns: Columns) -> None:
    from scipy.io import savemat

    savemat(file, _as_identifiers(columns), oned_as="column")
    file.getbuffer()[:116] = (b"MATLAB 5.0 MAT-file, " + _MARK).ljust(116)  # the header's text


def _hdf5(file: io.BytesIO, columns: Columns) -> None:
    with h5py.File(file, "w") as opened:
        opened.attrs["title"] = np.bytes_(_MARK)
        opened.update(_as_identifiers(columns))


def _netcdf(file: io.BytesIO, columns: Columns) -> None:
    from scipy.io import netcdf_file

    with netcdf_file(closed_with_it := io.BytesIO(), "w", version=2) as opened:
        opened.title = _MARK
        opened.createDimension("t", len(columns["t"]))
        for name, values in _as_identifiers(columns).items():
            opened.createVariable(name, "d", ("t",))[:] = values
        opened.flush()
        file.write(closed_with_it.getvalue())


def _xlsx(file: io.BytesIO, columns: Columns) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    if len(columns["t"]) >= _SHEET_ROWS:
        raise CdromError("that forecast has more rows than a spreadsheet: raise --spacing")
    book = Workbook(write_only=True)
    sheet = book.create_sheet("forecast")
    header = [WriteOnlyCell(sheet, re.sub(r"[\0-\x1f]", " ", name)) for name in columns]
    for cell in header:
        cell.data_type = "s"  # or a name that starts like a formula would be run
    sheet.append(header)
    for row in np.column_stack(list(columns.values())):
        sheet.append([value if np.isfinite(value) else str(value) for value in row.tolist()])
    book.save(file)
    with zipfile.ZipFile(file, "a") as archive:  # a spreadsheet drops this when it saves the file
        archive.comment = _MARK


def _parquet(file: io.BytesIO, columns: Columns) -> None:
    import pyarrow
    from pyarrow import parquet

    parquet.write_table(pyarrow.table(dict(columns), metadata={"title": _MARK}), file)


_WRITERS: dict[str, Callable[[io.BytesIO, Columns], None]] = {
    ".npy": _npy,
    ".npz": _npz,
    ".mat": _mat,
    ".h5": _hdf5,
    ".hdf5": _hdf5,
    ".nc": _netcdf,
    ".xlsx": _xlsx,
    ".parquet": _parquet,
}

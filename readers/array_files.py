"""Named arrays from .npz, .npy, .mat and HDF5 files, told apart by their content."""

import zipfile
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..core.arrays import Array
from ..core.errors import CdromError
from ..core.files import first_bytes
from ..core.hdf5 import open_hdf5

MAX_BYTES = 1_000_000_000

# How the libraries say that a file is cut short or garbled.
_DAMAGE = (OSError, ValueError, EOFError, IndexError, TypeError, zipfile.BadZipFile, zlib.error)


def read_arrays(path: Path) -> dict[str, Array] | None:
    """The numeric arrays in a file, or None if it is in none of these formats."""
    start = first_bytes(path)
    if h5py.is_hdf5(path):
        return _hdf5(path, transposed=start.startswith(b"MATLAB"))
    try:
        if start.startswith(b"MATLAB 5.0") or (path.suffix == ".mat" and b"\0" in start[:4]):
            arrays = _matlab(path)
        elif start.startswith(b"PK\x03\x04"):
            arrays = _npz(path)
        elif start.startswith(b"\x93NUMPY"):
            arrays = {path.stem: np.load(path, mmap_mode="r", allow_pickle=False)}
        else:
            return None
    except CdromError:
        raise
    except _DAMAGE as error:
        raise CdromError(f"{path} is truncated, damaged or holds Python objects: {error}") from None
    return {name: array for name, array in arrays.items() if array.dtype.kind in "fiuc"}


def check_size(path: Path, size: float) -> None:
    if size > MAX_BYTES:
        raise CdromError(
            f"{path} holds {size / 1e9:.3g} GB, and the limit is {MAX_BYTES / 1e9:g} GB"
        )


def _npz(path: Path) -> dict[str, Array]:
    with zipfile.ZipFile(path) as archive:
        if not all(name.endswith(".npy") for name in archive.namelist()):
            raise CdromError(f"{path} is a spreadsheet or a zip archive: save the table as CSV")
        check_size(path, sum(member.file_size for member in archive.infolist()))
    with np.load(path, allow_pickle=False) as arrays:
        return dict(arrays)


def _matlab(path: Path) -> dict[str, Array]:
    from scipy import io, sparse  # slow to import, and only needed here

    check_size(path, path.stat().st_size)
    try:
        shapes = _matlab_shapes(path)
        check_size(path, 8 * sum(np.prod(shape, dtype=float) for shape in shapes.values()))
        found = io.loadmat(path, variable_names=list(shapes))
    except io.matlab.MatReadError as error:
        raise ValueError(error) from None
    arrays = {name: found[name] for name in shapes}
    return {name: v.toarray() if sparse.issparse(v) else v for name, v in arrays.items()}


def _matlab_shapes(path: Path) -> dict[str, tuple[int, ...]]:
    """Of each variable that has one. SciPy cannot list an object, such as a string or a date."""
    from scipy import io

    try:
        listed = io.whosmat(path)
    except TypeError:
        listed = []
        with path.open("rb") as file:
            for _, variable in io.matlab.varmats_from_mat(file):
                with suppress(TypeError):
                    listed += io.whosmat(variable)
    return {name: shape for name, shape, _ in listed if not name.startswith("__")}


def _hdf5(path: Path, transposed: bool) -> dict[str, Array]:
    datasets = {}

    def note(name: str, item: Any) -> None:
        numeric = isinstance(item, h5py.Dataset) and item.dtype.kind in "fiuc"
        if numeric and not _is_matlab_other(name, item):
            datasets[name] = item

    with open_hdf5(path) as file:
        file.visititems(note)
        check_size(path, sum(dataset.nbytes for dataset in datasets.values()))
        # MATLAB's version 7.3 is HDF5 with the axes in reverse.
        return {name: item[...].T if transposed else item[...] for name, item in datasets.items()}


def _is_matlab_other(name: str, dataset: h5py.Dataset) -> bool:
    """MATLAB stores its text, its objects and its own bookkeeping as integers too."""
    is_text = dataset.attrs.get("MATLAB_class") in (b"char", "char")
    return name.startswith("#") or is_text or "MATLAB_object_decode" in dataset.attrs

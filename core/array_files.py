"""Named arrays from .npz, .npy, .mat and HDF5 files, told apart by their content."""

import zipfile
import zlib
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .arrays import Array
from .artefacts import open_hdf5
from .errors import CdromError
from .files import first_bytes

MAX_BYTES = 1_000_000_000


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
    except (
        OSError,
        ValueError,
        EOFError,
        IndexError,
        TypeError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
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
    from scipy import io, sparse

    try:
        check_size(path, 8 * sum(np.prod(shape, dtype=float) for _, shape, _ in io.whosmat(path)))
        found = {name: value for name, value in io.loadmat(path).items() if name[:2] != "__"}
    except io.matlab.MatReadError as error:
        raise ValueError(error) from None
    return {name: v.toarray() if sparse.issparse(v) else v for name, v in found.items()}


def _hdf5(path: Path, transposed: bool) -> dict[str, Array]:
    datasets = {}

    def note(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.dtype.kind in "fiuc" and name[0] != "#":
            datasets[name] = item

    with open_hdf5(path) as file:
        file.visititems(note)
        check_size(path, sum(dataset.nbytes for dataset in datasets.values()))
        # MATLAB's version 7.3 is HDF5 with the axes in reverse.
        return {name: item[...].T if transposed else item[...] for name, item in datasets.items()}

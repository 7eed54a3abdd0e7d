"""Named arrays in .npz, .npy, .mat, HDF5 and NetCDF files, told apart by their content."""

import math
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..core.arrays import Array
from ..core.errors import CdromError
from ..core.files import first_bytes
from ..core.hdf5 import open_hdf5
from .matlab import matlab_arrays
from .numpy_files import NpyArray, npy_arrays

MAX_BYTES = 1_000_000_000

# How the libraries say that a file is cut short or garbled.
_DAMAGE = (OSError, ValueError, EOFError, LookupError, TypeError, zipfile.BadZipFile, zlib.error)
# What NetCDF leaves in a value that was never written.
_UNWRITTEN = 9.969209968386869e36

type Index = tuple[slice, ...]


@dataclass(frozen=True)
class Stored:
    """An array that stays in its file until a part of it is read."""

    shape: tuple[int, ...]
    read: Callable[[Index], Array]
    dimensions: tuple[str, ...] = ()
    """The name of each axis, if the file has them."""

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def whole(self) -> Array:
        return self.read((slice(None),) * len(self.shape))


def read_arrays(path: Path) -> dict[str, Array] | None:
    """The numeric arrays in a file, or None if it is in none of these formats."""
    if (arrays := open_arrays(path)) is None:
        return None
    check_size(path, 8 * sum(array.size for array in arrays.values()))
    return {name: array.whole() for name, array in arrays.items()}


def open_arrays(path: Path) -> dict[str, Stored] | None:
    """The same, unread. A member of a group, a struct or a record is named `group/member`."""
    start = first_bytes(path)
    if h5py.is_hdf5(path):
        return _hdf5(path, transposed=start.startswith(b"MATLAB"))
    with _named_damage(path):
        if start.startswith(b"MATLAB 5.0") or (
            path.suffix.lower() == ".mat" and b"\0" in start[:4]
        ):
            arrays = matlab_arrays(path, partial(check_size, path))
            return {name: Stored(each.shape, each.__getitem__) for name, each in arrays.items()}
        if start.startswith((b"PK\x03\x04", b"\x93NUMPY")):
            return _numpy(path)
        if start.startswith((b"CDF\x01", b"CDF\x02")):
            return _classic_netcdf(path)
    if start.startswith(b"CDF\x05"):
        raise CdromError(f"{path} is CDF-5: convert it with `nccopy -k netCDF-4`")
    return None


def check_size(path: Path, size: float) -> None:
    if size > MAX_BYTES:
        raise CdromError(
            f"{path} holds {size / 1e9:.3g} GB, and the limit is {MAX_BYTES / 1e9:g} GB"
        )


@contextmanager
def _named_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except CdromError:
        raise
    except _DAMAGE as error:
        if getattr(error, "errno", None):
            raise
        raise CdromError(f"{path} is truncated, damaged or holds Python objects: {error}") from None


def _members(name: str, kind: np.dtype) -> dict[str, str | None]:
    """The numeric parts of an array: itself, or the fields of its records."""
    if kind.names is None:
        return {name: None} if kind.kind in "fiucmM" else {}
    return {f"{name}/{each}": each for each in kind.names if kind[each].kind in "fiucmM"}


def _numpy(path: Path) -> dict[str, Stored]:
    def read(array: NpyArray, member: str | None, index: Index) -> Array:
        with _named_damage(path):
            return array.read(index)[member or ...]

    return {
        full: Stored(array.shape, partial(read, array, member))
        for name, array in npy_arrays(path).items()
        for full, member in _members(name, array.kind).items()
    }


def _classic_netcdf(path: Path) -> dict[str, Stored]:
    from scipy.io import netcdf_file  # slow to import, and only needed here

    def read(name: str, index: Index) -> Array:
        with _named_damage(path), netcdf_file(path) as file:
            packing = dict(file.variables[name]._attributes)
            return _unpacked(np.array(file.variables[name].data[index]), packing)

    with netcdf_file(path) as file:
        return {
            name: Stored(each.shape, partial(read, name), each.dimensions)
            for name, each in file.variables.items()
            if each.data.dtype.kind in "fiu"
        }


def _hdf5(path: Path, transposed: bool) -> dict[str, Stored]:
    """MATLAB's version 7.3 is HDF5 with the axes in reverse."""
    arrays, order = {}, slice(None, None, -1 if transposed else 1)

    def read(name: str, member: str | None, index: Index) -> Array:
        with open_hdf5(path) as file:
            values = np.asarray(file[name][index[order]])[member or ...]
            return _unpacked(values.T if transposed else values, file[name].attrs)

    def note(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape is not None and _is_data(name, item):
            axes = [axis[0].name.split("/")[-1] for axis in item.dims if len(axis)]
            dimensions = tuple(axes) if len(axes) == item.ndim else ()
            for full, member in _members(name, item.dtype).items():
                arrays[full] = Stored(item.shape[order], partial(read, name, member), dimensions)

    with open_hdf5(path) as file:
        file.visititems(note)
    return arrays


def _is_data(name: str, dataset: h5py.Dataset) -> bool:
    """MATLAB stores its text and its objects as integers too, and NetCDF its dimensions."""
    attributes = dataset.attrs
    is_text = attributes.get("MATLAB_class") in (b"char", "char")
    is_dimension = "not a netCDF variable" in str(attributes.get("NAME", ""))
    return not (name[0] == "#" or is_text or is_dimension or "MATLAB_object_decode" in attributes)


def _unpacked(values: Array, attributes: Mapping[str, Any]) -> Array:
    """By the conventions of NetCDF. A value that is missing becomes NaN."""
    if values.dtype.kind not in "fiu":
        return values
    marks = [
        np.ravel(attributes[key]) for key in ("_FillValue", "missing_value") if key in attributes
    ]
    if values.dtype.kind == "f" and values.itemsize >= 4:
        marks.append(np.array([_UNWRITTEN], values.dtype))
    missing = np.isin(values, np.concatenate(marks).astype(values.dtype)) if marks else np.False_
    if "true" in str(attributes.get("_Unsigned", "")).lower() and values.dtype.kind == "i":
        values = values.view(values.dtype.str.replace("i", "u"))
    if "scale_factor" in attributes or "add_offset" in attributes:
        scale, offset = attributes.get("scale_factor", 1), attributes.get("add_offset", 0)
        values = values * float(np.ravel(scale)[0]) + float(np.ravel(offset)[0])
    return np.where(missing, np.nan, values) if missing.any() else values

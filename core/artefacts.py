"""HDF5 files that say what they are: a kind, a format version, settings and package version."""

import io
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .. import __version__
from .errors import CdromError
from .files import write_file
from .hdf5 import open_hdf5

FORMAT_VERSION = 2

# Nested dictionaries. Arrays become datasets, dictionaries groups, and the rest JSON attributes.
type Tree = dict[str, Any]

STAMP = ("kind", "format_version", "cdrom_version", "settings")


def stamp(file: h5py.File, kind: str, settings: Mapping[str, Any] | None) -> None:
    values = (kind, FORMAT_VERSION, __version__, json.dumps(settings or {}, sort_keys=True))
    file.attrs.update(zip(STAMP, values))


def put(group: h5py.Group, tree: Tree) -> None:
    for name, value in tree.items():
        if isinstance(value, dict):
            put(group.create_group(name, track_order=True), value)
        elif isinstance(value, np.ndarray):
            group.create_dataset(name, data=value, fletcher32=value.ndim > 0 and value.size > 0)
        elif value is not None:
            group.attrs[name] = json.dumps(value, default=lambda number: number.item())


def get(group: h5py.Group, skip: tuple[str, ...] = ()) -> Tree:
    tree = {name: json.loads(text) for name, text in group.attrs.items() if name not in skip}
    for name, item in group.items():
        if name not in skip:
            tree[name] = get(item) if isinstance(item, h5py.Group) else item[...]
    return tree


def encode(kind: str, tree: Tree, settings: Mapping[str, Any] | None = None) -> bytes:
    # In memory, because HDF5 may crash on a full disk, where Python raises an OSError.
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        stamp(file, kind, settings)
        put(file, tree)
    return buffer.getvalue()


def decode(content: bytes) -> Tree:
    with h5py.File(io.BytesIO(content)) as file:
        return get(file, STAMP)


def write(path: Path, kind: str, tree: Tree, settings: Mapping[str, Any] | None = None) -> None:
    write_file(path, encode(kind, tree, settings))


def is_ours(path: Path) -> bool:
    if not h5py.is_hdf5(path):
        return False
    with open_hdf5(path) as file:
        return all(name in file.attrs for name in STAMP)


@contextmanager
def opened(path: Path, kind: str | None) -> Iterator[h5py.File]:
    """Open one of our files, refusing another kind (unless None) or a newer format."""
    with open_hdf5(path) as file:
        if any(name not in file.attrs for name in STAMP):
            raise CdromError(f"{path} is an HDF5 file, but not one that cdrom wrote")
        if kind is not None and file.attrs["kind"] != kind:
            raise CdromError(f"{path} is a '{file.attrs['kind']}' file, not a '{kind}' file")
        if file.attrs["format_version"] > FORMAT_VERSION:
            raise CdromError(
                f"{path} has format version {file.attrs['format_version']}, and this cdrom reads "
                f"up to version {FORMAT_VERSION}: upgrade cdrom"
            )
        yield file


def read(path: Path, kind: str, skip: tuple[str, ...] = ()) -> Tree:
    with opened(path, kind) as file:
        return get(file, STAMP + skip)

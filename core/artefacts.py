"""Read and write cdrom's own HDF5 files.

Each file has a stamp: four attributes that record the kind of file, the format version, the version
of cdrom and the settings. Its content is a `Tree` of nested dictionaries.

The kinds of file and their entries follow, and `closure/model/model_file.py` describes the kind
`model`. A mark (2) gives the format version that added an entry. A velocity has the shape (size,),
with the components of each node side by side, in the order of the mesh's `points`. A pressure has
the shape (vertices,), with the cells' corner nodes in increasing order. Only a model stores it at
every node.

- `mesh`: `points` (nodes, 2). `cells` (cells, 6) lists three vertices, and then the middle node of
  the edge opposite each. `boundaries/<i>` (edges, 3) belongs to entry i of `boundary_names`. In 3-D
  these shapes are (nodes, 3), (cells, 10) and (faces, 6), and a cell's nodes are in the order of
  Basix. (3) A family of shapes has the group `shapes`, with the entries of `meshes/shapes.py`. The
  `points` are then those in the middle of the ranges. A `basis` and a model copy that group.
- `base_flow`: `reynolds`, `field`, `eigenvalues`, a real `mode` for the first eigenvalue, and
  `signals` (forces and probes) with their `names`. Optional entries are `complete`,
  `drag_direction`, and `closed` if there is no outflow.
- `snapshots`, the record of the settled flow: `times`, `values` (samples, runs, size), `signals`
  (samples, runs, signals) with their `names`, `parameters` (runs, parameters), the last
  `time_step`, and optionally the `time_unit` T. (2) `pressure` (frames, runs, vertices) is stored
  at the samples listed in `frames`, and is zero at the very start of a run. (2) `seconds` is the
  computing time per time unit.
- `runs`: the same entries, but `values` holds the coordinates on the modes of the basis. (2)
  `velocity` (frames, runs, size), and `inputs` (samples, runs, inputs) if any vary. (2) Controlled
  runs have the time `switched_on`, and test.h5 gives the purpose of each run in `roles`.
- `law` (2): the feedback controller `law`, as in a model, and the `costs` during its training.
- `basis`: `mean` and `modes` (modes, size). The model uses the first `rank` modes, and the first
  `pod_rank` of those are POD modes. `singular_values`, `spectrum` and `energy` describe the POD.
  `steady` holds the coordinates of each base flow. `records/<i>` holds each projected record, whose
  first `kept` samples are not held out. There is a `mesh`, or `points` for Kuramoto-Sivashinsky.
  (2) With inputs, `actuation` holds their `rest`, `limits` and `liftings`.
- `imported` (2), another solver's snapshots: `times`, the `counts` of snapshots in each run,
  `components` with a [name, number] for each field, `values/<i>` (snapshots, size), and `domain`
  with its `points`, `weights` and the `grid` for plotting. The `basis` made from it has the same
  entries, except that `values` holds the coordinates. It adds `mean`, `modes`, `singular_values`,
  `spectrum`, and `fields/<i>` for the decoders.
- `remainder` (2), the residual modes: `run_modes` are the model's remaining modes, and `steady`
  holds each base flow's coordinates on them. `fields/<name>` holds the `mean` and `modes` of each
  decoder. `mirror` is optional.
- `rom`, the Galerkin model of rank r: `C` (parts, r), `L` (parts, r, r), `Q` (parts, r, r, r), and
  `powers` with a [name, power] for each parameter. The model is a weighted sum of the parts: part 0
  has the weight 1, and part p has the weight value ** power of parameter p. The optional `signed`
  names the parameters that may be zero or negative. (2) With `inputs`, the later axes of `L` and
  `Q` run over the coordinates and then the inputs. rom_wide.h5 uses all modes of the basis, and
  stores the model's `viscous` terms separately.
- `evaluation`: the curves of the report, under `flow`, `galerkin` and `cdrom`.
- `fields`, for ParaView: `points`, `cells` in XDMF's node order, and `<name>/<frame>`.
"""

import io
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .. import __version__
from . import parallel
from .distribution import Distribution, Share
from .errors import CdromError
from .files import atomic_for_ranks
from .hdf5 import create_hdf5, open_hdf5
from .parallel import Communicator

FORMAT_VERSION = 3

# Nested dictionaries. Arrays are stored as datasets, dictionaries as groups, and all other values
# as JSON attributes. Of an array that is divided between MPI ranks, each rank gives its `Share`.
type Tree = dict[str, Any]

STAMP = ("kind", "format_version", "cdrom_version", "settings")


def stamp(file: h5py.File, kind: str, settings: Mapping[str, Any] | None) -> None:
    """Record the kind, the format version, the cdrom version and the settings in a file."""
    values = (kind, FORMAT_VERSION, __version__, json.dumps(settings or {}, sort_keys=True))
    file.attrs.update(zip(STAMP, values))


def put(group: h5py.Group, tree: Tree) -> None:
    """Write a tree into an HDF5 group. Values that are None are omitted."""
    for name, value in tree.items():
        if isinstance(value, dict):
            put(group.create_group(name, track_order=True), value)
        elif isinstance(value, np.ndarray):
            group.create_dataset(name, data=value, fletcher32=value.ndim > 0 and value.size > 0)
        elif isinstance(value, Share):  # `fill` writes the values
            group.create_dataset(name, value.shape, value.values.dtype, fletcher32=all(value.shape))
        elif value is not None:
            group.attrs[name] = json.dumps(value, default=lambda number: number.item())


def get(
    group: h5py.Group, skip: tuple[str, ...] = (), parts: Mapping[str, Distribution] = {}
) -> Tree:
    """Read an HDF5 group as a tree, without the top-level entries named in `skip`.

    Of a dataset whose name is in `parts`, each rank reads only the part that it holds.
    """
    tree = {name: json.loads(text) for name, text in group.attrs.items() if name not in skip}
    for name, item in group.items():
        if name in skip:
            continue
        if isinstance(item, h5py.Group):
            tree[name] = get(item, parts=parts)
        else:
            tree[name] = (parts[name].view(item) if name in parts else item)[...]
    return tree


def encode(kind: str, tree: Tree, settings: Mapping[str, Any] | None = None) -> bytes:
    """Return the bytes of a stamped HDF5 file that holds the tree."""
    # The file is built in memory: on a full disk HDF5 may crash, whereas Python raises OSError.
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        stamp(file, kind, settings)
        put(file, tree)
    return buffer.getvalue()


def write(
    path: Path,
    kind: str,
    tree: Tree,
    settings: Mapping[str, Any] | None = None,
    comm: Communicator = None,
) -> None:
    """Write a tree to a stamped HDF5 file, atomically."""
    with atomic_for_ranks(path, comm) as temporary:
        fill(temporary, kind, tree, settings, comm)


def fill(
    path: Path, kind: str, tree: Tree, settings: Mapping[str, Any] | None, comm: Communicator
) -> None:
    """Write a stamped file in place. Each rank writes its shares, and the first rank all else."""
    shares = dict(_shares(tree))
    for _ in parallel.in_turn(comm):
        if parallel.is_first(comm):
            path.write_bytes(encode(kind, tree, settings))
        if shares:
            with create_hdf5(path, exists=True) as file:
                for name, share in shares.items():
                    file[name][share.place] = share.values
        with path.open("r+b") as stream:
            os.fsync(stream.fileno())


def _shares(tree: Tree, prefix: str = "") -> Iterator[tuple[str, Share]]:
    for name, value in tree.items():
        if isinstance(value, dict):
            yield from _shares(value, f"{prefix}{name}/")
        elif isinstance(value, Share) and value.values.size:
            yield prefix + name, value


def is_ours(path: Path) -> bool:
    """Return whether a file is an HDF5 file that cdrom wrote."""
    if not h5py.is_hdf5(path):
        return False
    with open_hdf5(path) as file:
        return all(name in file.attrs for name in STAMP)


@contextmanager
def opened(path: Path, kind: str | None) -> Iterator[h5py.File]:
    """Open a file that cdrom wrote, for reading.

    A file with a newer format is refused, and so is a file of another kind, unless `kind` is None.
    """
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


def read(
    path: Path, kind: str, skip: tuple[str, ...] = (), parts: Mapping[str, Distribution] = {}
) -> Tree:
    """Read a file of the given kind as a tree, without the top-level entries in `skip`."""
    with opened(path, kind) as file:
        return get(file, STAMP + skip, parts)

"""From what pyvista has read to values, points and weights."""

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyvista

from ...core.arrays import Array
from .series import Domain, Snapshot, Unreadable, grid_of

# The types of cell that XDMF has too. A mesh with any other is drawn as simplices.
_DRAWN = {1, 3, 5, 7, 9, 10, 12, 13, 14, 22, 23, 24, 25}
_GHOST = 1 | 32
# Pixels and voxels are quadrilaterals and hexahedra with their corners in another order.
_ALIGNED = {8: (9, [0, 1, 3, 2]), 11: (12, [0, 1, 3, 2, 4, 5, 7, 6])}


@contextmanager
def watched(where: str) -> Iterator[None]:
    """VTK prints its errors and goes on, so they are caught here, and it is kept quiet."""
    for stream in (sys.stdout, sys.stderr):
        stream.flush()
    kept = {descriptor: os.dup(descriptor) for descriptor in (1, 2)}
    try:
        with (
            Path(os.devnull).open("w") as nowhere,
            pyvista.VtkErrorCatcher(send_to_logging=False) as log,
        ):
            for descriptor in kept:
                os.dup2(nowhere.fileno(), descriptor)
            yield
    except (OSError, RuntimeError, ValueError, KeyError, IndexError, SyntaxError) as error:
        raise Unreadable(f"{where} cannot be read: {_one_line(error)}") from None
    finally:
        for descriptor, copy in kept.items():
            os.dup2(copy, descriptor)
            os.close(copy)
    for event in log.error_events:
        raise Unreadable(f"{where} is cut short or damaged ({_one_line(event.alert)})")


def _one_line(message: Any) -> str:
    return " ".join(str(message).split())[:160]


def blocks_of(data: Any) -> list[Any]:
    """Those of the highest dimension: the volume, without its boundaries."""
    blocks = [data]
    if isinstance(data, pyvista.MultiBlock):
        blocks = list(data.recursive_iterator(skip_none=True))
    blocks = [_without_ghosts(block) for block in blocks if block.n_points]
    dimensions = [_dimension(block) for block in blocks]
    return [block for block, each in zip(blocks, dimensions) if each == max(dimensions)]


def _without_ghosts(block: Any) -> Any:
    """Those cells are copies of another piece's, or hidden."""
    if "vtkGhostType" not in block.cell_data:
        return block
    return block.extract_cells(np.asarray(block.cell_data["vtkGhostType"]) & _GHOST == 0)


def cells_of(blocks: Sequence[Any]) -> Array:
    """What tells one numbering of the cells from another."""
    listed = [getattr(each, "cell_connectivity", getattr(each, "faces", ())) for each in blocks]
    return np.concatenate([[block.n_cells for block in blocks], *listed])


def _dimension(block: Any) -> int:
    return block.GetMaxSpatialDimension() if block.n_cells else 0


def field_names(blocks: Sequence[Any]) -> list[str]:
    each = [[n for n in (*b.cell_data, *b.point_data) if n[:3] != "vtk"] for b in blocks]
    return [name for name in dict.fromkeys(each[0] if each else ()) if all(name in e for e in each)]


def is_on_cells(blocks: Sequence[Any], name: str) -> bool:
    """A field that is on both is interpolated to the points."""
    return all(name in block.cell_data for block in blocks)


def values_of(blocks: Sequence[Any], names: Sequence[str], on_cells: bool) -> Snapshot:
    """Of those fields that all blocks have."""
    held = [block.cell_data if on_cells else block.point_data for block in blocks]
    return {
        name: np.vstack([np.asarray(each[name]).reshape(len(each[name]), -1) for each in held])
        for name in names
        if held and all(name in each for each in held)
    }


def vertices_of(blocks: Sequence[Any]) -> Array:
    return np.vstack([np.asarray(block.points, float) for block in blocks])


def domain_of(blocks: Sequence[Any], on_cells: bool) -> Domain:
    mesh = pyvista.MultiBlock(list(blocks)).combine(merge_points=False)
    mesh.clear_data()
    points = np.array(mesh.cell_centers().points if on_cells else mesh.points, float)
    if not np.ptp(mesh.points[:, 2]):
        points = points[:, :2]
    if not (dimension := _dimension(mesh)):
        return Domain(points, np.ones(len(points)))
    measures = mesh.compute_cell_sizes().cell_data[("Length", "Area", "Volume")[dimension - 1]]
    weights = np.abs(np.asarray(measures, float))
    if not on_cells:  # each cell is shared evenly between its points
        sizes = _sizes(mesh)
        weights = np.bincount(
            mesh.cell_connectivity, np.repeat(weights / sizes, sizes), len(points)
        )
    return Domain(points, weights, _grid(mesh, on_cells, len(points)))


def _sizes(mesh: Any) -> Array:
    """The number of points in each cell."""
    return np.diff(pyvista.convert_array(mesh.GetCells().GetOffsetsArray()))


def _grid(mesh: Any, on_cells: bool, count: int) -> dict[str, Any]:
    (mesh.cell_data if on_cells else mesh.point_data)["owners"] = np.arange(count)
    if not set(np.unique(mesh.celltypes).tolist()) <= _DRAWN | _ALIGNED.keys():
        mesh = mesh.triangulate()
    cells, sizes, types = np.array(mesh.cell_connectivity), _sizes(mesh), np.array(mesh.celltypes)
    for kind, (general, order) in _ALIGNED.items():
        starts = (sizes.cumsum() - sizes)[types == kind, None]
        cells[starts + np.arange(len(order))] = cells[starts + order]
        types[types == kind] = general
    return grid_of(mesh.points, cells, sizes, types, on_cells, mesh["owners"])

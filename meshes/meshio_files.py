"""Read tagged meshes in formats other than gmsh's, using meshio."""

import io
import re
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import meshio
import numpy as np
from scipy.spatial import KDTree

from ..core.arrays import Array
from ..core.errors import CdromError
from ..readers.text import read_text
from . import xdmf
from .tagged import FACETS, Group, TaggedMesh, corners_of, padded, require_plane

_CELLS: tuple[str, ...] = ("line", "line3", "triangle", "triangle6", "quad", "quad8", "quad9")
_CELLS += ("tetra", "tetra10", "pyramid", "wedge", "hexahedron")
# meshio orders the nodes of all those cells as gmsh does, except for this one.
_TETRA10 = [0, 1, 2, 3, 4, 5, 6, 7, 9, 8]
# The names of cell data that is known to hold physical groups, and of data that is known not to.
_TAGS = ("gmsh:physical", "cell_tags", "CellEntityIds", "name_to_read", "nastran:ref")
_NO_TAGS = ("gmsh:geometrical", "vtkGhostType", "vtkOriginalCellIds")
_SU2_MARKER = re.compile(r"^[ \t]*MARKER_TAG[ \t]*=[ \t]*(.*?)[ \t]*$", re.MULTILINE)

# A group's number and name.
type Label = tuple[int | None, str]


def can_read(path: Path) -> bool:
    """Return whether a file's extension is one that meshio reads, other than .msh."""
    name = path.name.lower()
    return name.endswith(tuple(meshio.extension_to_filetypes)) and not name.endswith(".msh")


def read_tagged(path: Path, tag_files: Sequence[Path]) -> TaggedMesh:
    """Read a mesh and its physical groups.

    The mesh is the first grid that has cells of the highest dimension. The other grids, including
    those in `tag_files`, only add groups.
    """
    grids = [(file, grid) for file in (path, *tag_files) for grid in _grids(file)]
    dimension = max((block.dim for _, grid in grids for block in grid.cells), default=0)
    if dimension < 2:
        raise CdromError(
            f"{path} has no surface cells. If it holds the tags of a mesh, give it as mesh.tags"
        )
    main = next(grid for _, grid in grids if any(each.dim == dimension for each in grid.cells))
    points, blocks = _in_space(main.points), [b for b in main.cells if b.dim == dimension]
    blocks = [
        b.data[:, _TETRA10 if b.type == "tetra10" else slice(None)].astype(int) for b in blocks
    ]
    if dimension == 2:
        require_plane(str(path), points[np.concatenate([each.ravel() for each in blocks])])
    centres = np.concatenate([points[corners_of(each, dimension)].mean(axis=1) for each in blocks])
    boundaries, regions = defaultdict(list), defaultdict(list)
    for file, grid in grids:
        for label, block, rows in _groups(file, grid):
            if block.dim < dimension - 1:
                continue
            corners = corners_of(block.data[rows].astype(int), block.dim)
            places = _in_space(grid.points)[corners]
            if block.dim == dimension:
                regions[label].append(_find(places.mean(axis=1), centres, file))
            else:
                corners = corners if grid is main else _find(places, points, file)
                boundaries[label].append(padded(corners, 2 * dimension - 2))
    if not boundaries:
        raise CdromError(
            f"{path} has no tagged {FACETS[dimension]} to put flow.boundaries on. If a file of "
            "their own holds them, give it as mesh.tags"
        )
    groups = [
        [Group(*label, np.concatenate(parts)) for label, parts in each.items()]
        for each in (boundaries, regions)
    ]
    return TaggedMesh(str(path), dimension, points, blocks, *groups)


def _grids(path: Path) -> list[Any]:
    """Read the grids in a file, and check that they have known cells and are undamaged."""
    xdmf.with_data_files(path)
    chatter = io.StringIO()
    try:
        with redirect_stdout(chatter), redirect_stderr(chatter):
            grids = _load(path)
    except (CdromError, MemoryError):
        raise
    except (Exception, SystemExit) as error:  # meshio raises many types, and may even exit
        cause = chatter.getvalue() if isinstance(error, SystemExit) else repr(error)
        raise CdromError(
            f"{path} cannot be read as a mesh, and may be truncated: {' '.join(cause.split())}"
        ) from None
    for grid in grids:
        for block in grid.cells:
            if block.dim and block.type not in _CELLS:
                raise CdromError(
                    f"{path} has cells of the kind {block.type}: use triangles, quadrilaterals or "
                    "tetrahedra of order 1 or 2, or pyramids, prisms or hexahedra of order 1"
                )
            if len(block) and not 0 <= block.data.min() <= block.data.max() < len(grid.points):
                raise CdromError(f"{path} is damaged: its cells have nodes that it does not list")
        if not np.isfinite(grid.points).all():
            raise CdromError(f"{path} is damaged: not all of its coordinates are numbers")
    return grids


def _load(path: Path) -> list[Any]:
    if path.suffix.lower() == ".su2":
        return [_load_su2(path)]
    if path.suffix.lower() in xdmf.SUFFIXES and xdmf.is_plain(path):
        return [
            meshio.Mesh(points, [(kind, cells)], cell_data={k: [v] for k, v in values.items()})
            for points, kind, cells, values in xdmf.grids(path)
        ]
    return [meshio.read(path)]


def _load_su2(path: Path) -> Any:
    """Read an SU2 mesh. meshio drops marker names, so they are replaced by numbers and restored."""
    text = read_text(path)
    names = list(dict.fromkeys(_SU2_MARKER.findall(text)))
    text = _SU2_MARKER.sub(lambda found: f"MARKER_TAG= {names.index(found[1]) + 1}", text)
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, "mesh.su2")).write_text(text, encoding="ascii", errors="replace")
        grid = meshio.read(copy)
    tags = grid.cell_data.pop("su2:tag")
    for number, name in enumerate(names, start=1):
        grid.cell_sets[name] = [np.flatnonzero(each == number) for each in tags]
    return grid


def _groups(path: Path, grid: Any) -> Iterator[tuple[Label, Any, Array]]:
    """Yield the label, the cell block and the rows in that block for each group.

    A format stores its groups either as sets of cells or as one number per cell.
    """
    sets = {name: rows for name, rows in grid.cell_sets.items() if not name.startswith("gmsh:")}
    for name, parts in sets.items():
        for block, rows in zip(grid.cells, parts):
            if rows is not None and len(rows):
                yield (None, name), block, np.asarray(rows, int)
    for block, tags in zip(grid.cells, [] if sets else _tags(path, grid)):
        for number in np.unique(tags):
            for name in _names(grid, int(number), block.dim):
                yield (int(number), name), block, np.flatnonzero(tags == number)


def _tags(path: Path, grid: Any) -> list[Array]:
    """Return the group number of each cell, block by block, or an empty list if there are none."""
    whole = {
        name: [np.ravel(part) for part in parts]
        for name, parts in grid.cell_data.items()
        if name not in _NO_TAGS
        and all(np.size(part) == len(part) and (np.mod(part, 1) == 0).all() for part in parts)
    }
    names = [name for name in _TAGS if name in whole][:1] or list(whole)
    if len(names) > 1:
        raise CdromError(f"{path}: any of {', '.join(names)} might be its tags; keep one of them")
    return whole[names[0]] if names else []


def _names(grid: Any, number: int, dimension: int) -> list[str]:
    """Return the names of the group with a given number.

    A MED family may stand for several groups. Other formats map a name to [number, dimension].
    """
    if names := getattr(grid, "cell_tags", {}).get(number):
        return list(names)
    fields = grid.field_data.items()
    return [name for name, key in fields if np.array_equal(key, [number, dimension])] or [""]


def _in_space(points: Array) -> Array:
    """Pad points with zeros to the shape (points, 3)."""
    return np.pad(np.asarray(points, float), [(0, 0), (0, 3 - points.shape[1])])


def _find(wanted: Array, points: Array, path: Path) -> Array:
    """Return the index in `points` of each wanted point.

    Points are matched by position, because a file of tags may number them differently.
    """
    gaps, index = KDTree(points).query(wanted)
    if gaps.max() > 1e-6 * np.ptp(points, axis=0).max():
        raise CdromError(f"mesh.tags: {path} belongs to another mesh than mesh.file")
    return index

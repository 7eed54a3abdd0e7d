"""From a geometry, a .geo script or a .msh file to six-node triangles, through gmsh."""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import gmsh
import numpy as np

from ..core.arrays import Array
from ..core.errors import CdromError
from ..core.files import first_bytes, read_text
from .geometry import Geometry, draw
from .groups import Group, select_boundaries
from .mesh import EDGES, Mesh

MAX_CELLS = 5_000_000

# gmsh's element types, by their number of nodes.
_TRIANGLES, _QUADRILATERALS = {2: 3, 9: 6}, {3: 4, 16: 8, 10: 9}


def generate(geometry: Geometry, names: Sequence[str], resolution: float = 1) -> Mesh:
    """Mesh a built-in geometry, keeping the boundaries `names`."""
    area = np.ptp(geometry.x) * np.ptp(geometry.y)
    if area * (resolution / geometry.far_size) ** 2 > MAX_CELLS:
        raise CdromError(f"the mesh would pass {MAX_CELLS:,} cells: lower mesh.resolution")
    with _session("mesh.geometry"):
        draw(geometry)
        _mesh_surfaces(resolution)
        return _extract("the geometry", names)


def read(path: Path, names: Sequence[str], resolution: float = 1) -> Mesh:
    """Read a .msh file or mesh a .geo script, keeping the boundaries `names`."""
    first_bytes(path)
    with _session(str(path)):
        if path.suffix.lower() == ".geo":
            gmsh.open(str(path))
            if gmsh.model.getDimension() == 3:
                raise CdromError(f"{path} is a 3-D geometry, and cdrom solves 2-D flows only")
            _mesh_surfaces(resolution)
        else:
            _open_msh(path)
        return _extract(str(path), names)


@contextmanager
def _session(source: str) -> Iterator[None]:
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    try:
        yield
    except Exception as error:
        if type(error) is not Exception:  # gmsh raises the bare base class
            raise
        raise CdromError(f"gmsh cannot use {source}: {error}") from None
    finally:
        gmsh.finalize()


def _mesh_surfaces(resolution: float) -> None:
    factor = gmsh.option.getNumber("Mesh.MeshSizeFactor")
    gmsh.option.setNumber("Mesh.MeshSizeFactor", factor / resolution)
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.setOrder(2)


def _open_msh(path: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        # A copy, since gmsh picks its reader by the name and runs any `.opt` script beside it.
        copy = Path(folder, "mesh.msh")
        words = first_bytes(path).split()
        if words[:1] == [b"$MeshFormat"] and words[2:3] == [b"1"]:
            shutil.copyfile(path, copy)
        else:
            copy.write_text(read_text(path).lstrip(), encoding="utf-8")
        content = copy.read_bytes()
        if not content.startswith(b"$MeshFormat"):
            raise CdromError(f"{path} is not a gmsh mesh: mesh.file takes a .msh or a .geo file")
        if b"$EndElements" not in content:
            raise CdromError(f"{path} is truncated: it stops before the end of its elements")
        gmsh.open(str(copy))


def _extract(source: str, names: Sequence[str]) -> Mesh:
    if len(gmsh.model.mesh.getElementTypes(3)):
        raise CdromError(f"{source} is a 3-D mesh, and cdrom solves 2-D flows only")
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    order = np.argsort(tags)  # real meshes have gaps in their node numbers
    tags, points = tags[order], coordinates.reshape(-1, 3)[order]
    triangles = []
    for kind, _, nodes in zip(*gmsh.model.mesh.getElements(2)):
        count = (_TRIANGLES | _QUADRILATERALS).get(kind)
        if count is None:
            raise CdromError(f"{source} has cells above second order: save it with order 1 or 2")
        cells = np.searchsorted(tags, nodes).reshape(-1, count)
        if kind in _QUADRILATERALS:
            points, cells = _split_quadrilaterals(points, cells)
        triangles.append(cells)
    if not triangles:
        raise CdromError(
            f"{source} has no surface cells: add a Physical Surface and mesh it in two dimensions"
        )
    if len({cells.shape[1] for cells in triangles}) > 1:
        raise CdromError(f"{source} mixes cells of first and second order")
    cells = np.concatenate(triangles)
    # A surface that is in two groups appears twice in format 2.2.
    cells = cells[np.sort(np.unique(np.sort(cells[:, :3]), axis=0, return_index=True)[1])]
    if len(cells) > MAX_CELLS:
        raise CdromError(f"{source} has {len(cells):,} cells, and the limit is {MAX_CELLS:,}")
    extent = np.ptp(points[np.unique(cells)], axis=0)
    if extent[2] > 1e-9 * extent.max():
        raise CdromError(f"{source} is a 3-D surface: a mesh must lie in the x-y plane")
    if cells.shape[1] == 3:
        points, cells = _add_midpoints(points, cells)
    else:
        cells = cells[:, [0, 1, 2, 4, 5, 3]]
    boundaries = select_boundaries(points, cells, _groups(tags), names)
    used, cells = np.unique(cells, return_inverse=True)
    boundaries = {name: np.searchsorted(used, edges) for name, edges in boundaries.items()}
    mesh = Mesh(np.ascontiguousarray(points[used, :2]), cells.reshape(-1, 6), boundaries)
    if not mesh.cell_sizes().min() > 1e-12 * extent.max():
        raise CdromError(f"{source} has a cell without area: mesh it again")
    return mesh


def _groups(tags: Array) -> list[Group]:
    groups = []
    for _, number in gmsh.model.getPhysicalGroups(1):
        ends = [np.empty((0, 2), tags.dtype)]
        for curve in gmsh.model.getEntitiesForPhysicalGroup(1, number):
            for _, elements, nodes in zip(*gmsh.model.mesh.getElements(1, curve)):
                ends.append(nodes.reshape(len(elements), -1)[:, :2])
        name = gmsh.model.getPhysicalName(1, number)
        groups.append(Group(int(number), name, np.searchsorted(tags, np.concatenate(ends))))
    return groups


def _split_quadrilaterals(points: Array, cells: Array) -> tuple[Array, Array]:
    """Cut each along the diagonal from its widest corner. Nodes are in gmsh's order."""
    if cells.shape[1] == 8:
        centres = points[cells[:, 4:]].sum(axis=1) / 2 - points[cells[:, :4]].sum(axis=1) / 4
        cells = np.column_stack([cells, len(points) + np.arange(len(cells))])
        points = np.concatenate([points, centres])
    sides = np.roll(points[cells[:, :4]], -1, axis=1) - points[cells[:, :4]]
    sides /= np.linalg.norm(sides, axis=2, keepdims=True)
    turn = np.argmax((sides * np.roll(sides, 1, axis=1)).sum(axis=2), axis=1) % 2 == 1
    cells[turn] = cells[turn][:, [1, 2, 3, 0, 5, 6, 7, 4, 8][: cells.shape[1]]]
    halves = np.array([[0, 1, 2, 4, 5, 8], [0, 2, 3, 8, 6, 7]])
    return points, np.concatenate(cells[:, halves if cells.shape[1] == 9 else halves[:, :3]])


def _add_midpoints(points: Array, cells: Array) -> tuple[Array, Array]:
    ends = np.sort(cells[:, EDGES[:, :2]]).reshape(-1, 2)
    edges, index = np.unique(ends, axis=0, return_inverse=True)
    cells = np.column_stack([cells, len(points) + index.reshape(-1, 3)])
    return np.concatenate([points, points[edges].mean(axis=1)]), cells

"""From a geometry or a file to the fluid's six-node triangles, checked and with boundaries."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ..core.errors import CdromError
from ..core.files import first_bytes
from . import gmsh_models, meshio_files
from .folds import unfold
from .geometry import Geometry
from .groups import select_boundaries, select_fluid
from .mesh import Mesh
from .subdivision import subdivide
from .tagged import TaggedMesh
from .triangles import triangulate

MAX_CELLS = 5_000_000


def generate(
    geometry: Geometry,
    names: Sequence[str],
    resolution: float = 1,
    periodic: Mapping[str, str] | None = None,
) -> Mesh:
    """Mesh a built-in geometry, keeping the boundaries `names`. `periodic` pairs some of them."""
    area = np.ptp(geometry.x) * np.ptp(geometry.y)
    _check_size(area * (resolution / geometry.far_size) ** 2)
    return _fluid(gmsh_models.mesh_geometry(geometry, resolution, periodic or {}), names, ())


def read(
    path: Path,
    names: Sequence[str],
    resolution: float = 1,
    periodic: Mapping[str, str] | None = None,
    surfaces: Sequence[str] = (),
    tag_files: Sequence[Path] = (),
) -> Mesh:
    """Read a mesh or mesh a .geo script, keeping the `surfaces` and the boundaries `names`."""
    tagged, parts = read_tagged(path, resolution, periodic, tag_files)
    mesh = _fluid(tagged, names, surfaces)
    _check_size(len(mesh.cells) * parts**2)
    return subdivide(mesh, parts)


def read_tagged(
    path: Path,
    resolution: float = 1,
    periodic: Mapping[str, str] | None = None,
    tag_files: Sequence[Path] = (),
) -> tuple[TaggedMesh, int]:
    """All that the file holds, and into how many parts each edge is still to be cut."""
    is_msh = first_bytes(path).startswith(b"$MeshFormat")
    if meshio_files.can_read(path) and not is_msh:
        return meshio_files.read_tagged(path, tag_files), round(resolution)
    if tag_files:
        raise CdromError(f"mesh.tags: gmsh's files hold their own groups, so {path} takes none")
    if path.suffix.lower() == ".geo":
        return gmsh_models.mesh_script(path, resolution, periodic or {})
    return gmsh_models.read_msh(path), round(resolution)


def _check_size(cells: float) -> None:
    if cells > MAX_CELLS:
        raise CdromError(f"the mesh would pass {MAX_CELLS:,} cells: lower mesh.resolution")


def _fluid(tagged: TaggedMesh, names: Sequence[str], surfaces: Sequence[str]) -> Mesh:
    source = tagged.source
    if not tagged.blocks:
        raise CdromError(
            f"{source} has no surface cells: add a Physical Surface and mesh it in two dimensions"
        )
    fluid, solids = select_fluid(tagged, surfaces)
    points, cells = triangulate(tagged.points, tagged.blocks_of(fluid), source)
    if len(cells) > MAX_CELLS:
        raise CdromError(f"{source} has {len(cells):,} cells, and the limit is {MAX_CELLS:,}")
    extent = np.ptp(points[np.unique(cells)], axis=0)
    if extent[2] > 1e-9 * extent.max():
        raise CdromError(f"{source} is a 3-D surface: a mesh must lie in the x-y plane")
    boundaries = select_boundaries(points, cells, tagged.curves, solids, names)
    used, cells = np.unique(cells, return_inverse=True)
    boundaries = {name: np.searchsorted(used, edges) for name, edges in boundaries.items()}
    mesh = Mesh(np.ascontiguousarray(points[used, :2]), cells.reshape(-1, 6), boundaries)
    return unfold(mesh, source)

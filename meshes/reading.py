"""Build a checked mesh of quadratic cells, with named boundaries, from a geometry or a file."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ..core.errors import CdromError
from ..core.files import first_bytes
from . import gmsh_models, meshio_files
from .folds import unfold
from .geometry import Geometry
from .gmsh_models import Drawing, Script
from .groups import select_boundaries, select_fluid
from .mesh import Mesh
from .subdivision import subdivide
from .tagged import ENTITIES, TaggedMesh, require_plane
from .tetrahedra import tetrahedralise
from .triangles import triangulate

MAX_CELLS = 5_000_000


def generate(
    geometry: Geometry,
    names: Sequence[str],
    resolution: float = 1,
    periodic: Mapping[str, str] | None = None,
) -> Mesh:
    """Mesh a built-in geometry, and keep the boundaries in `names`.

    `periodic` maps the name of each periodic boundary to that of its partner.
    """
    return fluid_mesh(*drawn(geometry, resolution, periodic or {}), names)


def drawn(
    drawing: Drawing, resolution: float, periodic: Mapping[str, str], with_outline: bool = False
) -> tuple[TaggedMesh, int]:
    """Return the result of `gmsh_models.mesh_drawing`, unless it would clearly be too large."""
    if isinstance(drawing, Geometry):
        area = np.ptp(drawing.x) * np.ptp(drawing.y)
        _check_size(area * (resolution / drawing.far_size) ** 2)
    return gmsh_models.mesh_drawing(drawing, resolution, periodic, with_outline)


def read(
    path: Path,
    names: Sequence[str],
    resolution: float = 1,
    periodic: Mapping[str, str] | None = None,
    surfaces: Sequence[str] = (),
    tag_files: Sequence[Path] = (),
    volumes: Sequence[str] = (),
) -> Mesh:
    """Read a mesh file or mesh a .geo script, and keep the boundaries in `names`.

    `surfaces` names the fluid regions in 2-D, and `volumes` in 3-D. `tag_files` are separate files
    of physical groups.
    """
    return fluid_mesh(*read_tagged(path, resolution, periodic, tag_files), names, surfaces, volumes)


def fluid_mesh(
    tagged: TaggedMesh,
    parts: int,
    names: Sequence[str],
    surfaces: Sequence[str] = (),
    volumes: Sequence[str] = (),
) -> Mesh:
    """Return the fluid of a mesh, with each edge cut into `parts`. See `read` for the rest."""
    regions, unused = (surfaces, volumes) if tagged.dimension == 2 else (volumes, surfaces)
    if unused:
        raise CdromError(
            f"{tagged.source} is a {tagged.dimension}-D mesh, so name its fluid in "
            f"mesh.{ENTITIES[tagged.dimension]}s"
        )
    mesh = _fluid(tagged, names, regions)
    _check_size(len(mesh.cells) * parts**mesh.dimension)
    return subdivide(mesh, parts)


def read_tagged(
    path: Path,
    resolution: float = 1,
    periodic: Mapping[str, str] | None = None,
    tag_files: Sequence[Path] = (),
) -> tuple[TaggedMesh, int]:
    """Return the whole mesh in a file, and the number of parts into which to cut each edge."""
    is_msh = first_bytes(path).startswith(b"$MeshFormat")
    if meshio_files.can_read(path) and not is_msh:
        return meshio_files.read_tagged(path, tag_files), round(resolution)
    if tag_files:
        raise CdromError(f"mesh.tags: gmsh's files hold their own groups, so {path} takes none")
    if path.suffix.lower() == ".geo":
        return drawn(Script(path), resolution, periodic or {})
    return gmsh_models.read_msh(path), round(resolution)


def _check_size(cells: float) -> None:
    if cells > MAX_CELLS:
        raise CdromError(f"the mesh would pass {MAX_CELLS:,} cells: lower mesh.resolution")


def _fluid(tagged: TaggedMesh, names: Sequence[str], regions: Sequence[str]) -> Mesh:
    """Extract the fluid as quadratic simplices, find its boundaries and fix folded cells."""
    source, dimension = tagged.source, tagged.dimension
    if not tagged.blocks:
        region = ENTITIES[dimension]
        raise CdromError(
            f"{source} has no {region} cells: add a Physical {region.title()}, and mesh it in "
            f"{dimension} dimensions"
        )
    if dimension == 2:
        require_plane(source, tagged.points[np.concatenate([b.ravel() for b in tagged.blocks])])
    fluid, solids = select_fluid(tagged, regions)
    as_simplices = triangulate if dimension == 2 else tetrahedralise
    points, cells = as_simplices(tagged.points, tagged.blocks_of(fluid), source)
    if len(cells) > MAX_CELLS:
        raise CdromError(f"{source} has {len(cells):,} cells, and the limit is {MAX_CELLS:,}")
    points = points[:, :dimension]
    boundaries = select_boundaries(points, cells, tagged.boundaries, solids, names)
    used, nodes = np.unique(cells, return_inverse=True)
    boundaries = {name: np.searchsorted(used, facets) for name, facets in boundaries.items()}
    mesh = Mesh(np.ascontiguousarray(points[used]), nodes.reshape(cells.shape), boundaries)
    return unfold(mesh, source)

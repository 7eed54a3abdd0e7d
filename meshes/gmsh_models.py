"""Use gmsh to mesh a built-in geometry or a .geo script, and to read a .msh file."""

import logging
import math
import re
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import gmsh
import numpy as np

from ..core.arrays import Array
from ..core.errors import CdromError
from ..core.files import first_bytes
from ..readers.text import read_text
from .geometry import Geometry, draw
from .outlines import Outline
from .periodicity import match
from .scripts import converted_names, with_numbers
from .tagged import Group, TaggedMesh, corners_of, padded

log = logging.getLogger(__name__)

# The number of nodes of each of gmsh's element types that cdrom takes: lines, triangles,
# quadrilaterals, tetrahedra, pyramids, prisms and hexahedra.
_CELL_TYPES = {1: 2, 8: 3, 2: 3, 9: 6, 3: 4, 16: 8, 10: 9}
_CELL_TYPES |= {4: 4, 11: 10, 7: 5, 14: 14, 6: 6, 13: 18, 5: 8, 12: 27}


@dataclass(frozen=True)
class Script:
    """A .geo script, with new values for some of the numbers that it declares."""

    path: Path
    numbers: Mapping[str, float] = field(default_factory=dict)


type Drawing = Geometry | Script


def mesh_drawing(
    drawing: Drawing, resolution: float, periodic: Mapping[str, str], with_outline: bool = False
) -> tuple[TaggedMesh, int]:
    """Mesh a geometry with second-order cells, whose sizes are divided by `resolution`.

    `periodic` maps the name of each periodic boundary to that of its partner. If a script fixes
    some of its cells, the resolution is reached by cutting each edge into parts afterwards. The
    second result is that number of parts, and is otherwise 1.
    """
    parts, source = 1, str(drawing.path) if isinstance(drawing, Script) else "the geometry"
    if resolution != 1 and isinstance(drawing, Script) and not _follows_cell_sizes(drawing):
        parts = max(math.floor(resolution + 0.5), 1)
        if parts != resolution:
            log.warning(
                "%s fixes some of its cells, which can only be cut into a whole number of parts: "
                "for them, mesh.resolution is taken as %d",
                source,
                parts,
            )
    with opened(drawing):
        _generate(resolution / parts, periodic)
        tagged = _extract(source)
        outline = Outline.of_mesh(tagged.dimension) if with_outline else None
    return replace(tagged, followed=outline), parts


def read_msh(path: Path) -> TaggedMesh:
    """Read a mesh and its physical groups from a gmsh .msh file, in text or binary form."""
    with _session(str(path)), tempfile.TemporaryDirectory() as folder:
        # Read a copy, because gmsh chooses its reader by the file name and runs any `.opt` script
        # that lies next to the file.
        copy = Path(folder, "mesh.msh")
        words = first_bytes(path).split()
        if words[:1] == [b"$MeshFormat"] and words[2:3] == [b"1"]:
            shutil.copyfile(path, copy)
        else:
            copy.write_text(read_text(path).lstrip(), encoding="utf-8")
        content = copy.read_bytes()
        if not content.startswith(b"$MeshFormat"):
            raise CdromError(
                f"{path} is not a gmsh mesh, nor named as another format that mesh.file takes"
            )
        if b"$EndElements" not in content:
            raise CdromError(f"{path} is truncated: it stops before the end of its elements")
        gmsh.open(str(copy))
        return _extract(str(path))


@contextmanager
def _session(source: str) -> Iterator[None]:
    """Initialise gmsh for the block, and turn its errors into a `CdromError` naming `source`."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    try:
        yield
    except UnicodeDecodeError as error:  # a name or an error message from gmsh is not UTF-8
        text = error.object.decode(errors="replace")
        raise CdromError(f"gmsh cannot use {source}, which should be UTF-8: {text}") from None
    except Exception as error:
        if type(error) is not Exception:  # gmsh raises the bare base class
            raise
        text = re.sub(r"'[^']*script\.geo', ", "", str(error))  # the name of a temporary copy
        raise CdromError(f"gmsh cannot use {source}: {text}") from None
    finally:
        gmsh.finalize()


@contextmanager
def opened(drawing: Drawing) -> Iterator[None]:
    """Build a geometry in a new gmsh session."""
    if isinstance(drawing, Geometry):
        with _session("mesh.geometry"):
            draw(drawing)
            yield
        return
    content = (path := drawing.path).read_bytes()
    if b"\0" in content:
        raise CdromError(f"gmsh cannot use {path}: save it as UTF-8")
    with _session(str(path)), tempfile.TemporaryDirectory() as folder:
        # gmsh may drop the end of a last line that has no line break, but not in an included file.
        wrapper = Path(folder, "script.geo")
        text = f'Include "{path.absolute()}";\n'
        text = with_numbers(path, drawing.numbers) if drawing.numbers else text
        wrapper.write_text(text, "utf-8", "surrogateescape")
        _parse(path if content.endswith(b"\n") and not drawing.numbers else wrapper)
        for name, value in drawing.numbers.items():
            found = list(gmsh.parser.getNumber(name))
            if found and found != [value] and name not in converted_names(path):
                raise CdromError(
                    f"{path} assigns to {name} a second time, which replaces the value of "
                    f"parameters.{name}: remove that assignment"
                )
        yield


def _parse(script: Path) -> None:
    """Run a script to its end, and then raise its first error.

    If gmsh stopped at the error, it would take the rest of that line as part of the next script.
    """
    gmsh.option.setNumber("General.AbortOnError", 0)
    gmsh.logger.start()
    try:
        gmsh.open(str(script))
        errors = [line for line in gmsh.logger.get() if line.startswith("Error")]
    finally:
        gmsh.logger.stop()
    gmsh.option.setNumber("General.AbortOnError", 2)
    if errors:
        raise Exception(errors[0].removeprefix("Error: "))  # as gmsh does


def _follows_cell_sizes(script: Script) -> bool:
    """Return whether a script's mesh can be refined by scaling its cell sizes.

    It cannot if the script meshes itself, has a boundary layer, or fixes the nodes of a curve.
    """
    with opened(script):
        mesher = gmsh.model.mesh
        layers = "BoundaryLayer" in map(mesher.field.getType, mesher.field.list())
        if layers or len(mesher.getElementTypes()):
            return False
        counts = []
        for factor in (1, 4):
            _divide_cell_sizes(factor)
            mesher.clear()
            mesher.generate(1)
            curves = gmsh.model.getEntities(1)
            counts.append(np.array([sum(map(len, mesher.getElements(*c)[1])) for c in curves]))
        return bool((counts[1] >= 2 * counts[0]).all())


def _divide_cell_sizes(factor: float) -> None:
    option = "Mesh.MeshSizeFactor"
    gmsh.option.setNumber(option, gmsh.option.getNumber(option) / factor)


def _generate(resolution: float, periodic: Mapping[str, str]) -> None:
    _divide_cell_sizes(resolution)
    dimension = max(gmsh.model.getDimension(), 2)
    for pair in periodic.items():
        own, other = (_entities(dimension - 1, name) for name in pair)
        if own == other:
            own, other = own[:1], own[1:]
        if own and other:
            _mesh_alike(dimension - 1, own, other)
    gmsh.model.mesh.generate(dimension)
    if dimension == 3 and not len(gmsh.model.mesh.getElementTypes(3)):
        raise CdromError(
            "gmsh made no cells in the volumes of mesh.file: check that they are closed"
        )
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", 0)
    gmsh.model.mesh.setOrder(2)


def _entities(dimension: int, name: str) -> list[int]:
    """Return the curves or surfaces in the physical groups with a given name or number."""
    groups = _physical_groups(dimension)
    return [int(tag) for number, own, tags in groups if name in (own, str(number)) for tag in tags]


def _mesh_alike(dimension: int, entities: list[int], others: list[int]) -> None:
    """Make gmsh give curves or surfaces the nodes of `others`, if they are translated copies."""

    def centre(tag: int) -> Array:
        ends = gmsh.model.getBoundary([(dimension, tag)], False, False, recursive=True)
        return np.mean([gmsh.model.getValue(*end, []) for end in ends] or [np.zeros(3)], axis=0)

    if list(gmsh.model.mesh.getPeriodic(dimension, entities + others)) != entities + others:
        return  # the script has already made them periodic
    if dimension == 2 and _are_meshed_alike(entities, others):
        return  # as those of an extrusion are, which gmsh could not mesh if they were periodic
    own, theirs = (np.array([centre(tag) for tag in each]) for each in (entities, others))
    motion = np.eye(4)
    motion[:3, 3] = own.mean(axis=0) - theirs.mean(axis=0)
    index = match(own, theirs, 1e-8 * np.linalg.norm(motion[:3, 3]))
    if index is not None:
        with suppress(Exception):  # if they are not copies, the check of periodic nodes says so
            originals = [others[i] for i in index]
            gmsh.model.mesh.setPeriodic(dimension, entities, originals, motion.ravel())


def _are_meshed_alike(surfaces: list[int], others: list[int]) -> bool:
    """Return whether gmsh gives two sets of surfaces the same nodes, up to a translation."""
    mesher = gmsh.model.mesh
    mesher.generate(2)
    own, theirs = (
        np.concatenate([mesher.getNodes(2, tag, True)[1] for tag in each]).reshape(-1, 3)
        for each in (surfaces, others)
    )
    mesher.clear()
    return match(own, theirs, 1e-8 * np.ptp(own)) is not None


def _physical_groups(dimension: int) -> Iterator[tuple[int, str, list[int]]]:
    """Yield the number, the name and the entities of each physical group of a dimension."""
    for _, number in gmsh.model.getPhysicalGroups(dimension):
        entities = gmsh.model.getEntitiesForPhysicalGroup(dimension, number)
        yield int(number), gmsh.model.getPhysicalName(dimension, number), list(entities)


def _extract(source: str) -> TaggedMesh:
    """Return the mesh and the physical groups of the current gmsh model."""
    mesher = gmsh.model.mesh
    dimension = 3 if len(mesher.getElementTypes(3)) else 2
    tags, coordinates, _ = mesher.getNodes()
    order = np.argsort(tags)  # real meshes have gaps in their node numbers
    tags, points = tags[order], coordinates.reshape(-1, 3)[order]

    def cells_of(kind: int, nodes: Array) -> Array:
        if kind not in _CELL_TYPES:
            raise CdromError(
                f"{source} has cells of the kind {mesher.getElementProperties(kind)[0]}: save it "
                "with order 1 or 2, and with Mesh.SecondOrderIncomplete = 0"
            )
        return np.searchsorted(tags, nodes).reshape(-1, _CELL_TYPES[kind])

    kinds, cell_tags, cell_nodes = mesher.getElements(dimension)
    blocks, boundaries, regions = list(map(cells_of, kinds, cell_nodes)), [], []
    for number, name, entities in _physical_groups(dimension - 1):
        facets = [np.empty((0, 2 * dimension - 2), int)]
        for entity in entities:
            for kind, _, nodes in zip(*mesher.getElements(dimension - 1, entity)):
                corners = corners_of(cells_of(kind, nodes), dimension - 1)
                facets.append(padded(corners, 2 * dimension - 2))
        boundaries.append(Group(number, name, np.concatenate(facets)))
    for number, name, entities in _physical_groups(dimension):
        elements = [each for tag in entities for each in mesher.getElements(dimension, tag)[1]]
        if elements:
            members = np.isin(np.concatenate(cell_tags), np.concatenate(elements))
            regions.append(Group(number, name, np.flatnonzero(members)))
    return TaggedMesh(source, dimension, points, blocks, boundaries, regions)

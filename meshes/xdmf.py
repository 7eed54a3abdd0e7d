"""Read XDMF meshes from FEniCS, whose tags are separate grids that meshio cannot read."""

from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from ..core.arrays import Array
from ..core.errors import CdromError
from ..core.files import first_bytes
from ..core.hdf5 import open_hdf5
from ..readers.text import read_text

SUFFIXES = (".xdmf", ".xmf")

# The meshio name of each XDMF cell type.
_KINDS = {
    "polyvertex": "vertex",
    "polyline": "line",
    "edge_3": "line3",
    "triangle": "triangle",
    "triangle_6": "triangle6",
    "tri_6": "triangle6",
    "quadrilateral": "quad",
    "quadrilateral_8": "quad8",
    "quadrilateral_9": "quad9",
    "tetrahedron": "tetra",
    "tetrahedron_10": "tetra10",
    "tet_10": "tetra10",
    "hexahedron_20": "hexahedron20",
    "hexahedron_27": "hexahedron27",
}


def with_data_files(path: Path) -> list[Path]:
    """Return a mesh file and, if it is XDMF, its HDF5 data files. All of them must exist."""
    files = {path}
    if path.suffix.lower() in SUFFIXES:
        items = _parse(path).findall(".//DataItem[@Format='HDF']")
        files |= {_address(path, item)[0] for item in items}
    for file in files:
        first_bytes(file)
    return sorted(files)


def is_plain(path: Path) -> bool:
    """Return whether `grids` can read a file.

    Each grid must have one type of cell, and the data must be HDF5 or text.
    """
    root = _parse(path)
    formats = {item.get("Format", "XML") for item in root.iter("DataItem")}
    return formats <= {"HDF", "XML"} and "mixed" not in map(_kind, root.iter("Topology"))


def grids(path: Path) -> Iterator[tuple[Array, str, Array, dict[str, Array]]]:
    """Yield the points, the cell type, the cells and the named cell data of each grid."""
    root = _parse(path)
    for grid in root.findall(".//Grid[Topology]"):
        # A grid of tags refers to the points of the mesh, which comes first.
        points = [*grid.findall("Geometry/DataItem"), *root.findall(".//Geometry/DataItem")][0]
        (topology,) = grid.findall("Topology")
        values = {
            attribute.get("Name", ""): _array(path, attribute[0])
            for attribute in grid.findall("Attribute[@Center='Cell']")
        }
        cells = _array(path, topology[0]).astype(int)
        yield _array(path, points), _kind(topology), cells, values


def _kind(topology: Element) -> str:
    name = topology.get("TopologyType", topology.get("Type", "")).lower()
    return _KINDS.get(name, name)


def _parse(path: Path) -> Element:
    try:
        return ElementTree.fromstring(read_text(path).lstrip())
    except ElementTree.ParseError as error:
        raise CdromError(f"{path} is truncated, or not XDMF: {error}") from None


def _address(path: Path, item: Element) -> tuple[Path, str]:
    """Return the HDF5 file and the dataset that a DataItem refers to."""
    name, _, dataset = (item.text or "").strip().rpartition(":")
    return path.parent / name, dataset


def _array(path: Path, item: Element) -> Array:
    if item.get("Format") == "HDF":
        data, dataset = _address(path, item)
        with open_hdf5(data) as file:
            values = file[dataset][...]
    else:
        values = np.array((item.text or "").split(), float)
    return values.reshape([int(size) for size in item.attrib["Dimensions"].split()])

"""Write fields as XDMF, which ParaView opens."""

import logging
import math
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np

from ..closure.model.fields import Fields
from ..core.arrays import Array
from ..core.artefacts import Tree, stamp
from ..core.errors import CdromError
from ..core.files import atomic_together, check_room
from ..core.hdf5 import create_hdf5
from ..readers.snapshots.series import grid_of
from ..rom.spaces import FieldSpace

log = logging.getLogger(__name__)

MAX_FRAMES = 200

# A function that takes the name of a field and a slice of samples, and returns the values there.
type Decode = Callable[[str, slice], Array]

# This maps VTK's cell types to XDMF's names and numbers. In a mixed topology, the first three are
# followed by their number of nodes.
_TYPES = {
    1: ("Polyvertex", 1),
    3: ("Polyline", 2),
    7: ("Polygon", 3),
    5: ("Triangle", 4),
    9: ("Quadrilateral", 5),
    10: ("Tetrahedron", 6),
    14: ("Pyramid", 7),
    13: ("Wedge", 8),
    12: ("Hexahedron", 9),
    22: ("Triangle_6", 36),
    23: ("Quadrilateral_8", 37),
    24: ("Tetrahedron_10", 38),
    25: ("Hexahedron_20", 48),
}
# For each dimension, VTK's type of a quadratic cell, and the order of its nodes.
_QUADRATIC_CELLS = {2: (22, [0, 1, 2, 5, 3, 4]), 3: (24, [0, 1, 2, 3, 9, 6, 8, 7, 5, 4])}


def data_file(path: Path) -> Path:
    """Return the HDF5 file beside an XDMF file. XDMF cannot refer to a name with a colon."""
    name = re.sub(r"[:\\\x00-\x1f]|^\s", lambda found: f"%{ord(found[0]):02X}", path.name)
    return path.with_name(f"{name}.h5")


def write_forecast(
    path: Path, fields: Fields, times: Array, decode: Decode, simulated: Array | None = None
) -> None:
    """Write every field of a forecast, at up to `MAX_FRAMES` evenly spaced samples.

    The `simulated` velocity, (samples, size), is written beside it, and so is their difference.
    """

    def frame(row: int) -> dict[str, Array]:
        found = {name: decode(name, slice(row, row + 1))[0] for name in fields.names}
        if simulated is not None:
            true = simulated[row].reshape(found["velocity"].shape)
            found |= {"simulated_velocity": true, "velocity_error": found["velocity"] - true}
        return found

    rows = range(0, len(times), -(-len(times) // MAX_FRAMES))
    if len(rows) < len(times):
        log.info(
            "%s holds one sample in every %d. An .npz file would hold them all", path, rows.step
        )
    size = len(rows) * sum(each.size for each in frame(0).values())
    write_frames(path, fields.basis.space, ((times[row], frame(row)) for row in rows), size)


def write_modes(path: Path, fields: Fields) -> None:
    """Write the mean and each mode as separate fields of a single frame."""
    basis, shape = fields.basis, fields.shape(fields.main)
    modes = {f"mode_{index}": mode for index, mode in enumerate(basis.modes, start=1)}
    frame = {name: each.reshape(shape) for name, each in ({"mean": basis.mean} | modes).items()}
    write_frames(path, basis.space, [(0.0, frame)], len(frame) * math.prod(shape))


def _grid(space: FieldSpace) -> Tree:
    if space.grid:
        return space.grid
    if space.is_periodic_grid:
        raise CdromError("this model was not built from a mesh, so it has no XDMF: write an .npz")
    points, cells, kind = space.points, np.arange(len(space.points))[:, None], 1
    if space.mesh:
        kind, order = _QUADRATIC_CELLS[space.mesh.dimension]
        cells = space.mesh.cells[:, order]
    sizes, types = np.full(len(cells), cells.shape[1]), np.full(len(cells), kind)
    return grid_of(points, cells.ravel(), sizes, types, False, np.arange(len(points)))


def _topology(grid: Tree) -> tuple[Array, dict[str, str]]:
    """Return the cells as XDMF lists them, and the attributes of the Topology element."""
    cells, sizes, types = grid["cells"], grid["sizes"].astype(int), grid["types"]
    keys = {"NumberOfElements": str(len(sizes))}
    if not np.ptp(types) and not np.ptp(sizes):
        keys |= {"TopologyType": _TYPES[int(types[0])][0], "NodesPerElement": str(sizes[0])}
        return cells.reshape(len(sizes), -1), keys
    numbers = np.array([_TYPES.get(kind, ("", 0))[1] for kind in range(max(_TYPES) + 1)])[types]
    starts, sized = sizes.cumsum() - sizes, numbers <= 3
    places, words = np.append(starts, starts[sized]), np.append(numbers, sizes[sized])
    return np.insert(cells, places, words), keys | {"TopologyType": "Mixed"}


def write_frames(
    path: Path, space: FieldSpace, frames: Iterable[tuple[float, Mapping[str, Array]]], size: int
) -> None:
    """Write named fields at each of several times. `size` is the number of values in all."""
    grid, data = _grid(space), data_file(path)
    root = ElementTree.Element("Xdmf", Version="3.0")
    domain = ElementTree.SubElement(root, "Domain")
    series = ElementTree.SubElement(
        domain, "Grid", GridType="Collection", CollectionType="Temporal"
    )

    def refer(frame: ElementTree.Element, tag: str, dataset: h5py.Dataset, **keys: str) -> None:
        item = ElementTree.SubElement(ElementTree.SubElement(frame, tag, keys), "DataItem")
        item.text, kind = f"{data.name}:{dataset.name}", dataset.dtype
        item.attrib = {"Format": "HDF", "Dimensions": " ".join(map(str, dataset.shape))}
        item.attrib |= {"DataType": "Float" if kind.kind == "f" else "Int"}
        item.attrib |= {"Precision": str(kind.itemsize)}

    with atomic_together(data, path) as (temporary, listing):
        check_room(data, 4 * size + grid["vertices"].nbytes + grid["cells"].nbytes)
        with create_hdf5(temporary) as file:
            stamp(file, "fields", None)
            file["cells"], topology = _topology(grid)
            file["points"] = _padded(grid["vertices"], 2)
            geometry = "XYZ"[: file["points"].shape[1]]
            for index, (time, fields) in enumerate(frames):
                frame = ElementTree.SubElement(series, "Grid", Name="flow", GridType="Uniform")
                ElementTree.SubElement(frame, "Time", Value=repr(float(time)))
                refer(frame, "Topology", file["cells"], **topology)
                refer(frame, "Geometry", file["points"], GeometryType=geometry)
                for name, field in fields.items():
                    kind, values = _attribute(field[grid["owners"]])
                    dataset = file.create_dataset(
                        f"{re.sub(r'\W', '_', name)}/{index}", data=values
                    )
                    keys = {"AttributeType": kind, "Center": "Cell" if grid["on_cells"] else "Node"}
                    refer(frame, "Attribute", dataset, Name=name, **keys)
        ElementTree.indent(root)
        listing.write_bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True))


def _attribute(field: Array) -> tuple[str, Array]:
    values = field.reshape(len(field), -1).astype("f4")
    if values.shape[1] == 1:
        return "Scalar", values[:, 0]
    return "Vector" if values.shape[1] <= 3 else "Matrix", _padded(values, 3)


def _padded(rows: Array, width: int) -> Array:
    return np.pad(rows, [(0, 0), (0, max(width - rows.shape[1], 0))])

"""Fields as XDMF, which ParaView opens."""

import io
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np

from ..closure.model.fields import Fields
from ..core.arrays import Array
from ..core.artefacts import Tree, stamp
from ..core.errors import CdromError
from ..core.files import write_file

MAX_FRAMES = 200

# From the name of a field and some samples to its values.
type Decode = Callable[[str, slice], Array]


def write_forecast(path: Path, fields: Fields, times: Array, decode: Decode) -> None:
    """Every field, at up to `MAX_FRAMES` evenly chosen times."""
    rows = range(0, len(times), -(-len(times) // MAX_FRAMES))
    frames = (
        (times[row], {name: decode(name, slice(row, row + 1))[0] for name in fields.names})
        for row in rows
    )
    _write(path, fields.basis, frames)


def write_modes(path: Path, basis: Tree) -> None:
    modes = {f"mode_{index}": mode for index, mode in enumerate(basis["modes"], start=1)}
    fields = {"mean": basis["mean"]} | modes
    _write(path, basis, [(0.0, {name: field.reshape(-1, 2) for name, field in fields.items()})])


def _write(path: Path, basis: Tree, frames: Iterable[tuple[float, Mapping[str, Array]]]) -> None:
    if "mesh" not in basis:
        raise CdromError("this model was not built from a mesh, so it has no XDMF: write an .npz")
    data, buffer = path.with_name(f"{path.name}.h5"), io.BytesIO()
    root = ElementTree.Element("Xdmf", Version="3.0")
    domain = ElementTree.SubElement(root, "Domain")
    series = ElementTree.SubElement(
        domain, "Grid", GridType="Collection", CollectionType="Temporal"
    )

    def refer(grid: ElementTree.Element, tag: str, dataset: h5py.Dataset, **keys: str) -> None:
        item = ElementTree.SubElement(ElementTree.SubElement(grid, tag, keys), "DataItem")
        item.text, kind = f"{data.name}:{dataset.name}", dataset.dtype
        item.attrib = {"Format": "HDF", "Dimensions": " ".join(map(str, dataset.shape))}
        item.attrib |= {"DataType": "Float" if kind.kind == "f" else "Int"}
        item.attrib |= {"Precision": str(kind.itemsize)}

    with h5py.File(buffer, "w") as file:
        stamp(file, "fields", None)
        file["points"], file["cells"] = (
            basis["mesh"]["points"],
            basis["mesh"]["cells"][:, [0, 1, 2, 5, 3, 4]],
        )
        for index, (time, fields) in enumerate(frames):
            grid = ElementTree.SubElement(series, "Grid", Name="flow", GridType="Uniform")
            ElementTree.SubElement(grid, "Time", Value=f"{time:.12g}")
            count = str(len(file["cells"]))
            refer(
                grid, "Topology", file["cells"], TopologyType="Triangle_6", NumberOfElements=count
            )
            refer(grid, "Geometry", file["points"], GeometryType="XY")
            for name, field in fields.items():
                is_vector = field.ndim == 2
                values = np.pad(field, [(0, 0), (0, 1)]) if is_vector else field
                file[f"{name}/{index}"] = values.astype("f4")
                kind = "Vector" if is_vector else "Scalar"
                keys = {"Name": name, "AttributeType": kind, "Center": "Node"}
                refer(grid, "Attribute", file[f"{name}/{index}"], **keys)
    write_file(data, buffer.getvalue())
    ElementTree.indent(root)
    write_file(path, ElementTree.tostring(root, "utf-8", xml_declaration=True))

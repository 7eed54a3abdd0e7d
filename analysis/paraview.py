"""Velocity fields as XDMF, which ParaView opens."""

import io
from collections.abc import Iterable, Mapping
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np

from ..core.arrays import Array
from ..core.artefacts import Tree, stamp
from ..core.errors import CdromError
from ..core.files import write_file

MAX_FRAMES = 200


def write_forecast(path: Path, basis: Tree, times: Array, coordinates: Array) -> None:
    """The velocity at up to `MAX_FRAMES` evenly chosen times."""
    rows = range(0, len(times), -(-len(times) // MAX_FRAMES))
    frames = (
        (times[i], {"velocity": basis["mean"] + coordinates[i] @ basis["modes"]}) for i in rows
    )
    _write(path, basis, frames)


def write_modes(path: Path, basis: Tree) -> None:
    modes = {f"mode_{index}": mode for index, mode in enumerate(basis["modes"], start=1)}
    _write(path, basis, [(0.0, {"mean": basis["mean"]} | modes)])


def _write(path: Path, basis: Tree, frames: Iterable[tuple[float, Mapping[str, Array]]]) -> None:
    if "mesh" not in basis:
        raise CdromError("this model was not built from a mesh, so it has no fields to write")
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
                file[f"{name}/{index}"] = np.pad(field.reshape(-1, 2), [(0, 0), (0, 1)]).astype(
                    "f4"
                )
                keys = {"Name": name, "AttributeType": "Vector", "Center": "Node"}
                refer(grid, "Attribute", file[f"{name}/{index}"], **keys)
    write_file(data, buffer.getvalue())
    ElementTree.indent(root)
    write_file(path, ElementTree.tostring(root, "utf-8", xml_declaration=True))

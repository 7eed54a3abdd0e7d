"""The files that the command line is given, other than tables and cases."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..core import artefacts
from ..core.array_files import read_arrays
from ..core.arrays import Array
from ..core.errors import CdromError
from ..rom.quadratic import QuadraticModel


def check_output(path: Path, inputs: Sequence[Path | None]) -> None:
    """Before the work: the result can be written, and will not replace one of its inputs."""
    if path.is_dir():
        raise CdromError(f"{path} is a folder: give the name of a file to write")
    if path.exists() and any(each and each.exists() and path.samefile(each) for each in inputs):
        raise CdromError(f"{path} is also an input: write to another file")
    folder = next(parent for parent in path.resolve().parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise CdromError(f"{path} cannot be written: {folder} is not a writable folder")


def read_operators(path: Path, parameters: Mapping[str, float]) -> dict[str, Array]:
    """L, Q and C by name. Those of a parametric rom.h5 are taken at `parameters`."""
    if (arrays := read_arrays(path)) is None:
        raise CdromError(f"{path} is not a .mat, .npz or HDF5 file of operators")
    if not artefacts.is_ours(path):
        if parameters:
            raise CdromError(f"--parameter: the operators in {path} have no parameters")
        names = {name: name.split("/")[-1] for name in arrays}
        return {n.upper() if n in "clq" else n: arrays[name] for name, n in names.items()}
    model = QuadraticModel.from_tree(artefacts.read(path, "rom"))
    if parameters.keys() != model.powers.keys() or not all(v > 0 for v in parameters.values()):
        needed = " ".join(f"--parameter {name}=VALUE" for name in model.powers) or "no --parameter"
        raise CdromError(f"the operators in {path} take {needed}")
    fixed = model.at(np.array([parameters[name] for name in model.powers]))
    return {"C": fixed.constant[0], "L": fixed.linear[0], "Q": fixed.quadratic[0]}


def read_sections(path: Path) -> dict[str, Any]:
    from .loading import read_yaml

    sections = read_yaml(path)
    for key in sections.keys() - {"closure", "training"}:
        raise CdromError(f"{path}: unknown key '{key}' (choices: closure, training)")
    return sections

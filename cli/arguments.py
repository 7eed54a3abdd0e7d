"""From the words of a command line to checked values."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..core import artefacts
from ..core.arrays import Array
from ..core.errors import CdromError
from ..readers.operators import read_operators
from ..rom.quadratic import QuadraticModel


def number(word: str, option: str) -> float:
    try:
        return float(word)
    except ValueError:
        raise CdromError(f"{option}: '{word}' is not a number") from None


def parameter_values(assignments: Sequence[str] | None) -> dict[str, float]:
    pairs = [assignment.partition("=") for assignment in assignments or ()]
    return {name.strip(): number(value, f"--parameter {name}=VALUE") for name, _, value in pairs}


def check_output(path: Path, inputs: Sequence[Path | None]) -> None:
    """Before the work: the result can be written, and will not replace one of its inputs."""
    if path.is_dir():
        raise CdromError(f"{path} is a folder: give the name of a file to write")
    if path.exists() and any(each and each.exists() and path.samefile(each) for each in inputs):
        raise CdromError(f"{path} is also an input: write to another file")
    folder = next(parent for parent in path.resolve().parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise CdromError(f"{path} cannot be written: {folder} is not a writable folder")


def operators_at(path: Path, parameters: Mapping[str, float]) -> dict[str, Array]:
    """L, Q and C by name. Those of a parametric rom.h5 are taken at `parameters`."""
    if not artefacts.is_ours(path):
        operators = read_operators(path)
        if parameters:
            raise CdromError(f"--parameter: the operators in {path} have no parameters")
        return operators
    model = QuadraticModel.from_tree(artefacts.read(path, "rom"))
    if parameters.keys() != model.powers.keys() or not all(v > 0 for v in parameters.values()):
        needed = " ".join(f"--parameter {name}=VALUE" for name in model.powers) or "no --parameter"
        raise CdromError(f"the operators in {path} take {needed}")
    fixed = model.at(np.array([parameters[name] for name in model.powers]))
    return {"C": fixed.constant[0], "L": fixed.linear[0], "Q": fixed.quadratic[0]}


def settings_sections(path: Path) -> dict[str, Any]:
    from ..readers.yaml_files import read_yaml  # a forecast need not wait for YAML

    sections = read_yaml(path)
    if unknown := [key for key in sections if key not in ("closure", "training")]:
        raise CdromError(f"{path}: unknown key '{unknown[0]}' (choices: closure, training)")
    return sections

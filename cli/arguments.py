"""Convert the arguments of a command line to checked values."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..core import artefacts
from ..core.arrays import Array
from ..core.errors import CdromError
from ..readers.operators import read_operators
from ..readers.snapshots.folders import files_of
from ..readers.trajectories import Timing
from ..rom.quadratic import QuadraticModel


def number(word: str, option: str) -> float:
    """Parse a number, or raise an error that names the option."""
    try:
        return float(word)
    except ValueError:
        raise CdromError(f"{option}: '{word}' is not a number") from None


def parameter_values(assignments: Sequence[str] | None) -> dict[str, float]:
    """Parse the NAME=VALUE arguments of `--parameter`."""
    pairs = [assignment.partition("=") for assignment in assignments or ()]
    values = {name.strip(): number(value, f"--parameter {name}=VALUE") for name, _, value in pairs}
    if len(values) < len(pairs):
        raise CdromError("--parameter gives one parameter twice: give each once")
    return values


def timing(
    column: str | None, step: float | None, start: float | None, end: float | None
) -> Timing:
    """Combine the values of `--time`, `--dt`, `--start` and `--end`."""
    return Timing(
        column, step, -math.inf if start is None else start, math.inf if end is None else end
    )


def check_modes(modes: float | None) -> None:
    """Refuse a `--modes` that is neither a whole number nor a share between 0 and 1."""
    if modes is not None and not (0 < modes < 1 or (modes >= 1 and modes.is_integer())):
        raise CdromError(f"--modes should be a whole number or a share under 1, not {modes:g}")


def refuse_unused(options: Mapping[str, Any], reason: str) -> None:
    """Refuse the first of the options that was given. `reason` says why it has no use."""
    for option in (option for option, value in options.items() if value is not None):
        raise CdromError(f"{option} {reason}: leave it out")


def listed_files(words: Sequence[str]) -> list[Path]:
    """Split lists of files at their commas, unless the whole text is the name of one file."""
    lists = ([word] if Path(word).is_file() else word.split(",") for word in words)
    return [Path(name.strip()) for names in lists for name in names if name.strip()]


def with_their_files(sources: Sequence[Path]) -> list[Path]:
    """Return the sources that exist, together with all the files that they refer to."""
    return [file for each in sources if each.exists() for file in (each, *files_of(each))]


def operators_at(path: Path, parameters: Mapping[str, float]) -> dict[str, Array]:
    """Read the operators C, L and Q. Those of a parametric rom.h5 are evaluated at `parameters`."""
    if not artefacts.is_ours(path):
        operators = read_operators(path)
        if parameters:
            raise CdromError(f"--parameter: the operators in {path} have no parameters")
        return operators
    model = QuadraticModel.from_tree(artefacts.read(path, "rom"))
    if model.inputs:
        raise CdromError(f"the operators in {path} have inputs: leave out --operators")
    lowest = {name: -math.inf if name in model.signed else 0 for name in parameters}
    is_valid = all(lowest[name] < value < math.inf for name, value in parameters.items())
    if parameters.keys() != model.powers.keys() or not is_valid:
        needed = " ".join(f"--parameter {name}=VALUE" for name in model.powers) or "no --parameter"
        raise CdromError(f"the operators in {path} take {needed}")
    fixed = model.at(np.array([parameters[name] for name in model.powers]))
    return {"C": fixed.constant[0], "L": fixed.linear[0], "Q": fixed.quadratic[0]}


def settings_sections(path: Path) -> dict[str, Any]:
    """Read the file of `--settings`, and refuse any section that `fit` does not take."""
    from ..readers.yaml_files import read_yaml  # slow to import, and forecasts do not need it

    sections = read_yaml(path)
    if unknown := [key for key in sections if key not in ("closure", "training", "decoder")]:
        raise CdromError(
            f"{path}: unknown key '{unknown[0]}' (choices: closure, training, decoder)"
        )
    return sections

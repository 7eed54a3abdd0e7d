"""Implement `cdrom sweep`, which tabulates and plots the settled state of a model."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..analysis.sweeps import MOST_POINTS, sweep
from ..closure.model.model import Model
from ..closure.model.model_file import ModelFile
from ..core.arrays import Array
from ..core.errors import CdromError
from ..core.files import write_file
from ..reports import table_files
from ..reports.family_figures import sweep_figure
from . import outputs
from .arguments import number


def run_sweep(model: Path, assignments: Sequence[str], out: Path) -> Path:
    """Write the table of every combination of the values, and return the path of its plot."""
    table_files.check_table_name(out)
    axes, plot = _axes(assignments), out.with_suffix(".png")
    stored = ModelFile.read(model)
    outputs.check({"--out": (out, outputs.SWEEP), "its plot": (plot, outputs.PLOT)}, [model])
    grid = np.meshgrid(*axes.values(), indexing="ij")
    columns = sweep(Model(stored), dict(zip(axes, grid)))
    picture = sweep_figure(columns, axes, len(axes)).png()
    table_files.save_table(out, {name: each.astype(float) for name, each in columns.items()})
    write_file(plot, picture)
    return plot


def _axes(assignments: Sequence[str]) -> dict[str, Array]:
    """Parse NAME=VALUE, NAME=FIRST:LAST:COUNT and NAME=A,B,C."""
    axes: dict[str, Array] = {}
    for name, _, text in (each.partition("=") for each in assignments):
        if (name := name.strip()) in axes:
            raise CdromError(f"--parameter gives {name} twice: give it once")
        values = [number(word, f"--parameter {name}") for word in text.replace(":", ",").split(",")]
        if ":" in text:
            is_range = text.count(":") == 2 and len(values) == 3 and np.isfinite(values).all()
            if not (is_range and values[2].is_integer() and 2 <= values[2] <= MOST_POINTS):
                raise CdromError(
                    f"--parameter {name}: write a range as FIRST:LAST:COUNT, such as 0:40:21, with "
                    f"a whole count from 2 to {MOST_POINTS:,}"
                )
            fractions = np.arange(values[2]) / (values[2] - 1)
            values = (values[0] * fractions[::-1] + values[1] * fractions).tolist()
        axes[name] = np.array(values)
    if (count := math.prod(map(len, axes.values()))) > MOST_POINTS:
        raise CdromError(f"that sweep has {count:,} points, and the limit is {MOST_POINTS:,}")
    return axes

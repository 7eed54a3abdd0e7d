"""Estimate the error that a mesh causes in the Strouhal number and the forces.

The flow is simulated again on a mesh whose cells are half as large, and the two are compared.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..core import parallel
from ..core.arrays import Array
from ..core.artefacts import Tree
from .flow_metrics import strouhal, summarise_history

# If the error is of second order, it is this multiple of the change that halving the cells makes.
# The order is higher on a smooth wall, and lower at a sharp corner.
_RICHARDSON = 4 / 3
# A force under this fraction of the largest is zero, and so has no relative error.
_ZERO = 1e-4
# A motion has died if it has lost this fraction of its size, and is still falling.
_DIED = 0.8
# The mesh's error is to be lowered by at most this factor on the resolution.
_MOST_REFINEMENT = 4


@dataclass(frozen=True)
class History:
    """Hold the forces of one simulation, and the velocity at a point where it varies."""

    times: Array
    drag: Array
    lift: Array
    probe: Array

    def part(self, samples: slice) -> Self:
        """Return some of the samples."""
        return replace(self, **{name: each[samples] for name, each in vars(self).items()})

    def figures(self, time_unit: float) -> dict[str, float]:
        """Return the Strouhal number, the mean drag and the standard deviation of the lift."""
        forces = summarise_history(self.times, {"drag": self.drag, "lift": self.lift})
        found = {key: forces[key] for key in ("mean_drag", "lift_deviation")}
        return {"strouhal": strouhal(self.times, self.lift, self.probe, time_unit)} | found


def relative_errors(coarse: dict[str, float], fine: dict[str, float]) -> dict[str, float]:
    """Estimate the relative error of each figure of the coarse mesh, unless that figure is zero."""
    floor = _ZERO * max(abs(each) for each in fine.values())
    return {
        key: _RICHARDSON * abs(coarse[key] / value - 1)
        for key, value in fine.items()
        if key in coarse and abs(value) > floor
    }


def compare_histories(coarse: History, fine: History, samples: int, time_unit: float) -> Tree:
    """Compare the last `samples` of the fine simulation with the second half of the coarse one."""
    settled = coarse.part(slice(-max(len(coarse.times) // 2, samples), None))
    ours, last = settled.figures(time_unit), fine.part(slice(-samples, None))
    before = fine.part(slice(-2 * samples, -samples))
    size = last.probe.std()
    if size < (1 - _DIED) * settled.probe.std() and size < before.probe.std():
        return {"errors": {}, "coarse": ours, "unsteady_on": "coarse"}
    theirs = last.figures(time_unit)
    errors = relative_errors(ours, theirs)
    # An irregular flow has other figures in each short stretch, even on the same mesh.
    stretches = parallel.blocks(range(len(settled.times) % samples, len(settled.times)), samples)
    scatter = [relative_errors(settled.part(each).figures(time_unit), ours) for each in stretches]
    uncertainty = {key: np.mean([each.get(key, 0) for each in scatter]) for key in errors}
    found = {"errors": errors, "coarse": ours, "fine": theirs, "uncertainty": uncertainty}
    return found | {"unsteady_on": "both"}


def advised_resolution(resolution: float, error: float, wanted: float, is_whole: bool) -> float:
    """Return a `mesh.resolution` that should bring the mesh's error down to `wanted`.

    It is a multiple of a half, or a whole number if the mesh can only be subdivided.
    """
    factor = np.clip(math.sqrt(error / wanted), 1.25, _MOST_REFINEMENT)
    step = 1 if is_whole else 0.5
    return step * math.ceil(resolution * factor / step)

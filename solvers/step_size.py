"""Choose the number of time steps in a sample.

The first choice is the Courant limit. Longer steps are then tried, and kept while they are stable
and accurate.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..core.arrays import Array
from ..meshes.mesh import Mesh

# A longer step is considered once in this many samples.
REVIEW = 50
# The Courant number, based on a cell's smallest altitude, in each dimension. A mesh of tetrahedra
# has a few flat cells, which limit the step far less than their altitude suggests.
_COURANT = {2: 0.56, 3: 1.2}
# A step is at most this many times the Courant limit.
_LONGEST = 3
# These limit the peak and the norm of the third difference in time. The limit of the norm
# corresponds to 36 steps in a period.
_PEAK, _NORM = 3e-3, 0.03
# Pressure correction is only of second order, so it needs twice as many steps to give forces as
# accurate as a usual 2-D mesh allows. The error of a usual 3-D mesh is far larger.
_NORM_IF_SPLIT = {2: _NORM / 4, 3: _NORM}
# A longer step is chosen so that its expected `step_ratio` is below this value.
_TARGET_RATIO = 0.9
# A new step needs a new factorisation, so it must be this many times as long or as short.
_LEAST_CHANGE = 1.2
# If a longer step lasts for this many samples, the count of failures is reset.
_SUCCESS_SAMPLES = 500


def stable_step(mesh: Mesh, field: Array, speed: float, viscosity: float) -> float:
    """Return the Courant limit of the time step.

    Fluctuations are assumed to be as fast as the local flow, and at least half as fast as the
    driving `speed`. In cells so small that viscosity dominates, the Courant number may be up to
    four times larger.
    """
    local = np.maximum(mesh.speeds(field)[mesh.cells].max(axis=1), speed / 2)
    courant = _COURANT[mesh.dimension] * mesh.cell_sizes() / local
    return -mesh.largest(-np.clip(0.5 * viscosity / local**2, courant, 4 * courant))


def step_ratio(peak: float, norm: float, dimension: int, is_iterative: bool) -> float:
    """Estimate the ratio of the present time step to the longest accurate one.

    The first two arguments measure the third difference in time. `peak` is its maximum divided by
    the driving speed, and `norm` is its norm divided by that of the first difference.
    """
    limit = _NORM_IF_SPLIT[dimension] if is_iterative else _NORM
    return max((peak / _PEAK) ** (1 / 3), (norm / limit) ** (1 / 2))


@dataclass(frozen=True)
class StepControl:
    """The state of the step size control.

    Only a trial shows whether a step above the Courant limit is stable. After each failed trial,
    the wait for the next one doubles.
    """

    substeps: int
    """The number of time steps in each sample."""
    guess: int
    """The number of steps that the Courant limit asks for."""
    halvings: int = 0
    """How often the step of the Courant limit was halved, which is once for each blow-up."""
    failures: int = 0
    """The number of failed trials since a longer step last succeeded."""
    next_trial: int = 0
    """The first sample at which a longer step may be tried, or the sample of the last trial."""

    @property
    def safe(self) -> int:
        """The number of steps in a sample that is assumed to be stable."""
        return self.guess * 2**self.halvings

    @property
    def is_on_trial(self) -> bool:
        """Whether the present step is longer than the safe one."""
        return self.substeps < self.safe

    def shortened(self, sample: int) -> Self:
        """Return the state with a shorter step, after a step failed at a sample."""
        failures = self.failures if sample < self.next_trial + _SUCCESS_SAMPLES else 0
        control = replace(self, next_trial=sample + REVIEW * 2**failures)
        if not self.is_on_trial:
            return replace(control, substeps=2 * self.substeps, halvings=self.halvings + 1)
        substeps = min(math.ceil(_LEAST_CHANGE * self.substeps), self.safe)
        return replace(control, substeps=substeps, failures=failures + 1)

    def reviewed(self, sample: int, ratio: float, guess: int) -> Self:
        """Return the state with a longer step, if a trial is due and would be accurate.

        `ratio` is the largest recent `step_ratio`, and `guess` is the number of steps that the
        Courant limit asks for with the present reference field.
        """
        control = replace(self, guess=guess)
        fewest = math.ceil(guess / _LONGEST)
        control = replace(control, substeps=min(max(self.substeps, fewest), control.safe))
        smooth = math.ceil(self.substeps * ratio / _TARGET_RATIO)
        wanted = max(smooth, fewest, math.ceil(self.substeps / 2))
        if sample >= self.next_trial and wanted * _LEAST_CHANGE <= control.substeps:
            return replace(control, substeps=wanted, next_trial=sample)
        return control

"""How many time steps a sample takes: a first guess, and its halving and recovery."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..core.arrays import Array
from ..meshes.mesh import Mesh


def stable_step(mesh: Mesh, field: Array, speed: float, viscosity: float) -> float:
    """A Courant limit for fluctuations as fast as the local flow, or half the driving speed.

    In cells so small that viscosity rules, the Courant number may be up to four times larger.
    """
    local = np.maximum(mesh.cell_speeds(field), speed / 2)
    courant = 0.56 * mesh.cell_sizes() / local
    return float(np.clip(0.5 * viscosity / local**2, courant, 4 * courant).min())


@dataclass(frozen=True)
class Pace:
    substeps: int
    """In each sample."""
    halvings: int = 0
    """Those that are still in force."""
    trouble: int = 0
    """The sample of the last blow-up."""
    proven: float = 0.0
    """The Courant number with which the halved step got through it; 0 until it has."""

    def halved(self, sample: int) -> Self:
        return type(self)(2 * self.substeps, self.halvings + 1, sample)

    def reviewed(self, sample: int, travel: float, guess: int) -> Self:
        """Undo a halving once the flow is so calm that the longer step is as safe as this one was.

        `travel` is the most cells that fluctuations have lately crossed in one sample, and `guess`
        the substeps that the reference flow would get.
        """
        if not self.halvings:
            return type(self)(guess)
        pace, courant = self, travel / self.substeps
        if 2 * courant < self.proven:
            pace = replace(self, substeps=-(-self.substeps // 2), halvings=self.halvings - 1)
        elif sample >= self.trouble and not self.proven:
            pace = replace(self, proven=courant)
        return replace(pace, substeps=max(pace.substeps, guess))

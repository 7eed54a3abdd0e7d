"""Forces, probes and sensors, from the reduced state and its memory."""

from dataclasses import dataclass, field
from typing import Self

from ...core.arrays import Array
from ...core.artefacts import Tree
from .dynamics import Dynamics
from .readout import Readout


@dataclass(frozen=True)
class Outputs:
    names: list[str] = field(default_factory=list)
    readout: Readout = field(default_factory=Readout)

    def along(self, dynamics: Dynamics, z: Array, conditions: Array) -> dict[str, Array]:
        """Each by its name."""
        if not self.names:
            return {}
        return dict(zip(self.names, self.readout.along(dynamics, z, conditions).T))

    def to_tree(self) -> Tree:
        return {"names": self.names} | self.readout.to_tree()

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        return cls(tree["names"], Readout.from_tree(tree))

"""model.h5: a trained CD-ROM, complete in itself."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from ...core import artefacts
from ...core.artefacts import Tree
from .dynamics import Dynamics
from .outputs import Outputs


@dataclass(frozen=True)
class ModelFile:
    dynamics: Dynamics
    outputs: Outputs = field(default_factory=Outputs)
    basis: Tree = field(default_factory=dict)
    """The mean, the modes and where their values lie. Empty for a model fitted to a table."""
    record: Tree = field(default_factory=dict)
    """Of the training: its curves and its resolved settings."""
    settings: Tree = field(default_factory=dict)

    def write(self, path: Path) -> None:
        tree = {
            "model": self.dynamics.to_tree(),
            "basis": self.basis,
            "record": self.record,
            "outputs": vars(self.outputs),
        }
        artefacts.write(path, "model", tree, self.settings)

    @classmethod
    def read(cls, path: Path) -> Self:
        with artefacts.opened(path, "model") as file:
            tree = artefacts.get(file, artefacts.STAMP)
            return cls(
                Dynamics.from_tree(tree["model"]),
                Outputs(**tree["outputs"]),
                tree["basis"],
                tree["record"],
                json.loads(file.attrs["settings"]),
            )

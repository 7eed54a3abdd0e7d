"""model.h5: a trained CD-ROM, complete in itself."""

import json
from dataclasses import dataclass
from pathlib import Path

from ..core import artefacts
from ..core.arrays import Array
from ..core.artefacts import Tree
from .corrected import CorrectedModel
from .outputs import features


@dataclass(frozen=True)
class Stored:
    model: CorrectedModel
    output_names: list[str]
    output_weights: Array
    basis: Tree
    """The mean, the modes and where their values lie. Empty for a model fitted to a table."""
    record: Tree
    """Of the training: its curves and its resolved settings."""
    settings: Tree

    def outputs(self, z: Array, parameters: Array) -> Array:
        """(samples, outputs), in the order of their names."""
        if not self.output_names:
            return z[:, :0]
        return features(self.model, z, parameters) @ self.output_weights


def write(path: Path, stored: Stored) -> None:
    tree = {"model": stored.model.to_tree(), "basis": stored.basis, "record": stored.record}
    tree["outputs"] = {"names": stored.output_names, "weights": stored.output_weights}
    artefacts.write(path, "model", tree, stored.settings)


def read(path: Path) -> Stored:
    with artefacts.opened(path, "model") as file:
        tree, settings = artefacts.get(file, artefacts.STAMP), json.loads(file.attrs["settings"])
        model, outputs = CorrectedModel.from_tree(tree["model"]), tree["outputs"]
        names, weights = outputs["names"], outputs["weights"]
        return Stored(model, names, weights, tree["basis"], tree["record"], settings)

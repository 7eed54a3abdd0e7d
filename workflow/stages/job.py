"""What a stage is given: its own settings, its files, and its share of the machine."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...core import artefacts
from ...core.artefacts import Tree
from ...core.checkpoints import Checkpoint
from ..config import Sections
from ..defaults import with_times


@dataclass(frozen=True)
class Job:
    case: Sections
    """Only the settings that the stage declares. The others have their defaults."""
    settings: dict[str, Any]
    """The same as given, with the digests of the stage's code and of a mesh file."""
    wildcards: dict[str, str]
    inputs: dict[str, list[Path]]
    outputs: dict[str, Path]
    threads: int = 1
    comm: Any = None

    @property
    def is_root(self) -> bool:
        return self.comm is None or self.comm.rank == 0

    def input(self, name: str) -> Path:
        (path,) = self.inputs[name]
        return path

    def timed_case(self, basis: Tree) -> Sections:
        """With the default times of the flow that a basis was made from."""
        return with_times(self.case, self.time_unit(basis))

    def time_unit(self, basis: Tree) -> float:
        """T. Records that do not hold it were made with reference length over speed."""
        return basis["records"]["0"].get("time_unit", self.case.flow.time_unit)

    def write(self, name: str, kind: str, tree: Tree) -> None:
        if self.is_root:
            artefacts.write(self.outputs[name], kind, tree, self.settings)

    def checkpoint(self, output: str, part: str = "") -> Checkpoint:
        """At a path that Snakemake does not know, since it deletes the outputs of a failed job."""
        digest = hashlib.sha256(
            json.dumps([self.settings, self.wildcards], sort_keys=True).encode()
        )
        for name in sorted(self.inputs) if self.is_root else ():
            for path in self.inputs[name]:
                with path.open("rb") as file:
                    digest.update(hashlib.file_digest(file, "sha256").digest())
        target = self.outputs[output]
        path = target.parent / ".restart" / f"{target.stem}{part}.checkpoint"
        return Checkpoint(path, digest.hexdigest(), self.case.resources.checkpoint_seconds)

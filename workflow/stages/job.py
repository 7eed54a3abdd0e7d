"""What a stage is given: its own settings, its files, and its share of the machine."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from ...core import artefacts
from ...core.artefacts import Tree
from ...core.checkpoints import Checkpoint
from ...core.distribution import Distribution
from ...core.settings import validate
from ..config import Sections
from ..parameters import filled_in
from ..points import Point


@dataclass(frozen=True)
class Job:
    """One run of a stage."""

    case: Sections
    """The settings that the stage declares in `stage_table.py`. Reading any other one fails."""
    settings: dict[str, Any]
    """The same settings as JSON, with the digests of the stage's code and of a mesh file."""
    wildcards: dict[str, str]
    inputs: dict[str, list[Path]]
    outputs: dict[str, Path]
    threads: int = 1
    comm: Any = None

    @property
    def is_root(self) -> bool:
        """Whether this process is the first MPI rank, or runs without MPI."""
        return self.comm is None or self.comm.rank == 0

    @property
    def point(self) -> Point:
        """The Reynolds number and the parameters of a job that simulates at one point."""
        return Point(self.settings["point"]["reynolds"], dict(self.settings["point"]["values"]))

    def at(self, point: Point) -> Self:
        """Return the job at a point, with its values in the settings that name a parameter."""
        given = {"reynolds": point.reynolds, "values": list(point.values.items())}
        job = replace(self, settings=self.settings | {"point": given})
        if not (formulas := self.settings.get("formulas")):
            return job
        settings = filled_in(self.settings["case"], formulas, point.values)
        case = validate(Sections, settings).restricted(settings)
        return replace(job, case=case.model_copy(update={"resources": self.case.resources}))

    def input(self, name: str) -> Path:
        """Return the path of an input that is a single file."""
        (path,) = self.inputs[name]
        return path

    def read_all(self, name: str, kind: str, parts: Mapping[str, Distribution] = {}) -> list[Tree]:
        """Read every file of an input, which may have none."""
        return [artefacts.read(path, kind, parts=parts) for path in self.inputs.get(name, ())]

    def read_json(self, name: str) -> Tree:
        """Read an input that is one JSON file. The result is empty if the job has no such file."""
        return json.loads(self.input(name).read_text("utf-8")) if self.inputs.get(name) else {}

    def write(self, name: str, kind: str, tree: Tree) -> None:
        """Write an output. All ranks call this together."""
        artefacts.write(self.outputs[name], kind, tree, self.settings, self.comm)

    def checkpoint(self, output: str, part: str = "") -> Checkpoint:
        """Return a checkpoint at a path that Snakemake does not delete when the job fails."""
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

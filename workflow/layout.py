"""Which files a case has, under `results/<case>/`."""

from dataclasses import dataclass
from pathlib import Path

from ..meshes.xdmf import with_data_files
from .config import Case


@dataclass(frozen=True)
class Layout:
    name: str
    case: Case

    def file(self, name: str) -> str:
        return f"results/{self.name}/{name}"

    def targets(self) -> list[str]:
        names = {
            "base_flow": [],
            "simulation": ["metrics.json", "forces.csv"],
            "model": ["rom.h5", "model.h5", "metrics.json", "report.html"],
        }[self.case.goal]
        if self.bases():
            names.append("base_flow.json")
        if self.case.goal == "model" and not self.case.ks:
            names.append("fields/modes.xdmf")
        return [self.file(name) for name in names]

    def per_reynolds(self, kind: str, values: list[float] | None = None) -> list[str]:
        values = values or self.case.flow.reynolds
        return [self.file(f"flow/{kind}_{value:.12g}.h5") for value in values]

    def mesh(self) -> list[str]:
        return [] if self.case.ks else [self.file("mesh.h5")]

    def mesh_sources(self) -> list[Path]:
        """The user's files that the mesh is made from."""
        mesh = self.case.mesh
        files = [Path(name) for name in (mesh.file, *mesh.tags) if name]
        return [each for file in files for each in with_data_files(file)]

    def bases(self) -> list[str]:
        """The base flows, if the case has any use for them."""
        return self.per_reynolds("base") if self.case.has_base_flow else []

    def base_at(self, reynolds: str) -> list[str]:
        return self.per_reynolds("base", [float(reynolds)]) if self.case.has_base_flow else []

    def records(self) -> list[str]:
        return [self.file("ks/record.h5")] if self.case.ks else self.per_reynolds("record")

    def runs(self, group: str) -> list[str]:
        if self.case.ks:
            wanted = group in ("validation", "test") and getattr(self.case.ks, group)
            return [self.file(f"ks/{group}.h5")] if wanted else []
        held_out = self.case.flow.test_reynolds if group in ("test", "long") else None
        return self.per_reynolds(group, held_out) if getattr(self.case.runs, group) != 0 else []

    def training_data(self) -> dict[str, list[str]]:
        """Nothing that is held out."""
        files = {name: [self.file(f"{name}.h5")] for name in ("basis", "rom")}
        return files | {
            group: self.runs(group) for group in ("transient", "training", "validation")
        }

    def all_data(self) -> dict[str, list[str]]:
        return self.training_data() | {group: self.runs(group) for group in ("test", "long")}

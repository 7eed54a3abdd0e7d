"""Which files a case has, under `results/<case>/`."""

from dataclasses import dataclass
from pathlib import Path

from ..meshes.xdmf import with_data_files
from .config import Case
from .groups import HELD_OUT, TRAINING, VALIDATION, parts
from .stage_table import same_result


@dataclass(frozen=True)
class Layout:
    name: str
    case: Case
    lender: "Layout | None" = None
    """The case whose simulations this one takes, where they would be the same as its own."""

    @property
    def is_imported(self) -> bool:
        return bool(self.case.snapshots.source)

    def file(self, name: str) -> str:
        return f"results/{self.name}/{name}"

    def shared(self, name: str, stage: str, group: str = "", part: str = "") -> str:
        """A file that a stage writes for this case, or for its lender."""
        if self.lender and same_result(self.case, self.lender.case, stage, group, part):
            return self.lender.shared(name, stage, group, part)
        return self.file(name)

    def targets(self) -> list[str]:
        names = {
            "base_flow": [],
            "simulation": ["metrics.json", "forces.csv"],
            "model": ["rom.h5", "model.h5", "metrics.json", "report.html"],
        }["model" if self.case.is_modelled else self.case.goal]
        if self.is_imported:
            names.remove("rom.h5")
        if self.bases():
            names.append("base_flow.json")
        if self.case.is_modelled and not self.case.ks:
            names.append("fields/modes.xdmf")
        return [self.file(name) for name in names]

    def mesh(self) -> list[str]:
        return [] if self.case.ks or self.is_imported else [self.shared("mesh.h5", "mesh")]

    def mesh_sources(self) -> list[Path]:
        """The user's files that the mesh is made from."""
        mesh = self.case.mesh
        files = [Path(name) for name in (mesh.file, *mesh.tags) if name]
        return [each for file in files for each in with_data_files(file)]

    def every_base(self, values: list[float] | None = None) -> list[str]:
        return [self.shared(name, "base_flow") for name in self._per_reynolds("base", values)]

    def bases(self, values: list[float] | None = None) -> list[str]:
        """The base flows, if the case has any use for them."""
        return self.every_base(values) if self.case.has_base_flow else []

    def records(self, values: list[float] | None = None) -> list[str]:
        if self.is_imported:
            return [self.file("snapshots.h5")]
        if self.case.ks:
            return [self.file("ks/record.h5")]
        return [self.shared(name, "record") for name in self._per_reynolds("record", values)]

    def basis(self) -> list[str]:
        return [self.shared("basis.h5", "pod")]

    def remainder(self) -> list[str]:
        return [] if self.case.ks else [self.file("remainder.h5")]

    def starts(self, group: str, reynolds: str) -> dict[str, list[str]]:
        """What a group of runs starts from."""
        kicked, values = group.endswith("_kicks"), [float(reynolds)]
        return {
            "basis": self.basis(),
            "base": self.bases(values) if kicked or group == "transient" else [],
            "record": self.records(values) if kicked else [],
        }

    def runs(self, group: str) -> list[str]:
        case = self.case
        if case.ks:
            wanted = group in ("validation", "test") and getattr(case.ks, group)
            return [self.file(f"ks/{group}.h5")] if wanted else []
        values = case.flow.test_reynolds if group in ("test", "long") else None
        files = (
            [
                self.shared(name, "runs", group, part)
                for name in self._per_reynolds(group, values, part)
            ]
            for part in parts(case, group)
        )
        return [name for each in zip(*files) for name in each]

    def fitted_data(self) -> dict[str, list[str]]:
        """What modes may be made from."""
        files = {"basis": self.basis(), "base": self.bases(), "record": self.records()}
        return files | {group: self.runs(group) for group in TRAINING}

    def rounds(self, before: str | None = None) -> dict[str, list[str]]:
        """The law of each round of control, or of those before one, and the runs under it."""
        count = self.case.control.rounds if self.case.goal == "control" else 0
        numbers = range(1, count + 1 if before is None else int(before))
        kinds = {"laws": "law", "loops": "runs"}
        return {key: [self.file(f"control/{kinds[key]}_{n}.h5") for n in numbers] for key in kinds}

    def loop_starts(self) -> dict[str, list[str]]:
        files = {"mesh": self.mesh(), "basis": self.basis()}
        return files | {"base": self.bases(), "record": self.records()}

    def training_data(self, before: str | None = None) -> dict[str, list[str]]:
        """No run that is held out, and none from a round of control or after it."""
        if self.is_imported:
            return {"basis": self.basis()}
        files = self.fitted_data() | {"remainder": self.remainder(), "rom": [self.file("rom.h5")]}
        return files | {group: self.runs(group) for group in VALIDATION} | self.rounds(before)

    def all_data(self) -> dict[str, list[str]]:
        if self.is_imported:
            return self.training_data()
        files = self.training_data() | {group: self.runs(group) for group in HELD_OUT}
        if self.case.goal == "control":
            files["control_test"] = [self.file("control/test.h5")]
        return files | {"wide": [self.file("rom_wide.h5")]}

    def _per_reynolds(self, kind: str, values: list[float] | None, part: str = "") -> list[str]:
        return [f"flow/{kind}_{value:.12g}{part}.h5" for value in values or self.case.flow.reynolds]

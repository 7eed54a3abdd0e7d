"""The paths of the files that a case produces under `results/<case>/`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

from ..datasets.groups import HELD_OUT, TRAINING, VALIDATION
from ..meshes.scripts import included_files
from ..meshes.xdmf import with_data_files
from .config import Case
from .groups import parts, suffixes
from .plans import Plan, Review
from .points import labels
from .stage_table import PLANNED, same_result


@dataclass(frozen=True)
class Layout:
    """The paths of the result files of one case, for use as inputs and targets of the rules.

    Most methods return a list, which is empty if the case has no such file. Where a method takes
    `points`, these are the labels of `points.py`, and the default is those of the records.
    """

    name: str
    case: Case
    lender: "Layout | None" = None
    """The case named by `reuse`. Its results are used wherever they would be identical."""
    read_review: Callable[[int], Review] | None = None
    """Returns the review of a round. It makes Snakemake wait if that round is not finished."""
    number: int | None = None
    """The round whose files these are. It is None for the final files."""

    @property
    def is_imported(self) -> bool:
        """Return whether the snapshots are imported instead of simulated."""
        return bool(self.case.snapshots.source)

    def file(self, name: str) -> str:
        """Return the path of a file in this case's own folder."""
        return f"results/{self.name}/{name}"

    @property
    def plans(self) -> list[Plan]:
        """Return the plans of the rounds up to this one, or else up to the one that is kept."""
        if not (self.case.has_rounds and self.read_review):
            return []
        if self.number:
            return self.read_review(self.number - 1).plans if self.number > 1 else [Plan()]
        review = self.read_review(self._last_round)
        return review.plans[: review.best]

    @property
    def _last_round(self) -> int:
        assert self.read_review
        return next(n for n in count(1) if self.read_review(n).ending)

    def settings_of(self, stage: str) -> Case:
        """Return the settings for a stage, with any changes that the rounds have made to them.

        Without control, the final model is not trained again, and needs none of those changes.
        """
        is_final = stage == "train" and self.case.goal != "control"
        if stage not in PLANNED or is_final or not self.plans:
            return self.case
        return self.plans[-1].applied_to(self.case)

    def in_round(self, number: int, name: str) -> str:
        """Return the path of a file of a round."""
        return self.file(f"rounds/{number}/{name}")

    def review(self) -> list[str]:
        """Return the review that planned this round, or else the last one. There may be none."""
        if not self.plans or self.number == 1:
            return []
        return [self.in_round(self.number - 1 if self.number else self._last_round, "review.json")]

    def of_kept_round(self) -> dict[str, list[str]]:
        """Return the modes and the Galerkin terms of the round that gives the final model."""
        kept = replace(self, number=len(self.plans))
        files = {"remainder": kept.remainder(), "rom": kept.rom(), "wide": kept.rom("rom_wide.h5")}
        return files | {"review": self.review()}

    def earlier_model(self) -> dict[str, list[str]]:
        """Return the model of the round that this one goes on from, and the review that says so."""
        number = self.number - 1 if self.number else len(self.plans)
        model = [self.in_round(number, "model.h5")] if number else []
        return {"earlier": model, "review": self.review()}

    def earlier_modes(self) -> list[str]:
        """Return the residual modes whose coordinates this round keeps, if there are any."""
        assert self.number
        is_kept = not self.plans[-1].has_new_coordinates
        return replace(self, number=self.number - 1).remainder() if is_kept else []

    def _of_latest(self, name: str, is_changed: Callable[[Plan], bool]) -> list[str]:
        """Return a final file, or else the file of the latest round that has changed it."""
        if not self.number:
            return [self.file(name)]
        numbers = [n for n, plan in enumerate(self.plans, start=1) if is_changed(plan)]
        return [self.in_round(numbers[-1], name)]

    def shared(self, name: str, stage: str, group: str = "", part: str = "") -> str:
        """Return the path of a stage's output, in the reused case if that has the same result."""
        if self.lender and same_result(self.case, self.lender.case, stage, group, part):
            return self.lender.shared(name, stage, group, part)
        return self.file(name)

    def targets(self) -> list[str]:
        """Return the final outputs that the goal of the case asks for."""
        names = {
            "base_flow": [],
            "simulation": ["metrics.json", "forces.csv", "report.html"],
            "model": ["rom.h5", "model.h5", "metrics.json", "report.html"],
        }["model" if self.case.is_modelled else self.case.goal]
        if self.is_imported:
            names.remove("rom.h5")
        if self.bases() and not self.case.parameters:
            names += ["base_flow.json", "fields/base_flow.xdmf"]
        if self.case.is_modelled and not self.case.ks:
            names.append("fields/modes.xdmf")
        return [self.file(name) for name in names]

    def mesh(self) -> list[str]:
        """Return the mesh file, if the case simulates a flow on a mesh."""
        return [] if self.case.ks or self.is_imported else [self.shared("mesh.h5", "mesh")]

    def mesh_check(self) -> list[str]:
        """Return the estimate of the mesh's error, if the case asks for one."""
        if not self.case.has_mesh_check:
            return []
        stage = "base_flow" if self.case.goal == "base_flow" else "record"
        is_alike = self.lender and self.lender.case.flow.reynolds == self.case.flow.reynolds
        return [self.shared("mesh_check.json", stage) if is_alike else self.file("mesh_check.json")]

    def checked_flow(self) -> dict[str, list[str]]:
        """Return the results of which the mesh check repeats one.

        That is the one at the highest Reynolds number, or the least steady one of a family.
        """
        points = None if self.case.parameters else [max(labels(self.case), key=float)]
        record = [] if self.case.goal == "base_flow" else self.records(points)
        return {"mesh": self.mesh(), "base": self.bases(points), "record": record}

    def mesh_sources(self) -> list[Path]:
        """Return the user's files from which the mesh is made, and check that they exist."""
        mesh = self.case.mesh
        files = [Path(name) for name in (mesh.file, *mesh.tags) if name]
        found = [each for file in files for each in with_data_files(file)]
        is_script = mesh.file and not mesh.is_subdivided and found[0].is_file()
        return found + included_files(found[0])[1:] if is_script else found

    def every_base(self, points: list[str] | None = None) -> list[str]:
        """Return the base flow file for each point, whether or not it is needed."""
        return [self.shared(name, "base_flow") for name in self._per_point("base", points)]

    def bases(self, points: list[str] | None = None) -> list[str]:
        """Return the base flow file for each point, if the case uses base flows."""
        return self.every_base(points) if self.case.has_base_flow else []

    def records(self, points: list[str] | None = None) -> list[str]:
        """Return the snapshot files, of which a simulated flow has one for each point."""
        if self.is_imported:
            return [self.file("snapshots.h5")]
        if self.case.ks:
            return [self.file("ks/record.h5")]
        return [self.shared(name, "record") for name in self._per_point("record", points)]

    def basis(self) -> list[str]:
        """Return the file of the POD basis."""
        return [self.shared("basis.h5", "pod")]

    def remainder(self) -> list[str]:
        """Return the file of the residual modes. A Kuramoto-Sivashinsky case has none."""
        return [] if self.case.ks else self._of_latest("remainder.h5", lambda p: p.has_new_modes)

    def rom(self, name: str = "rom.h5") -> list[str]:
        """Return a file of Galerkin terms."""
        return self._of_latest(name, lambda plan: plan.has_new_coordinates)

    def starts(self, group: str, point: str) -> dict[str, list[str]]:
        """Return the files that give the initial conditions of a group of runs."""
        perturbed = group.endswith("_kicks")
        return {
            "basis": self.basis(),
            "base": self.bases([point]) if perturbed or group == "transient" else [],
            "record": self.records([point]) if perturbed else [],
        }

    def runs(self, group: str) -> list[str]:
        """Return the files of a group of runs, ordered by point and then by part."""
        case = self.case
        if case.ks:
            wanted = group in ("validation", "test") and getattr(case.ks, group)
            return [self.file(f"ks/{group}.h5")] if wanted else []
        files = (
            [
                self.shared(name, "runs", group, part)
                for name in self._per_point(group, labels(case, group), part)
            ]
            for part in parts(case, group)
        )
        return [name for each in zip(*files) for name in each]

    def fitted_data(self) -> dict[str, list[str]]:
        """Return the files from which modes may be computed, which exclude validation runs."""
        files = {"basis": self.basis(), "base": self.bases(), "record": self.records()}
        return files | {group: self.runs(group) + self._added(group) for group in TRAINING}

    def _added(self, group: str) -> list[str]:
        """Return the files of the runs that the rounds have added to a group."""
        return [
            self.in_round(number, name.removeprefix("flow/"))
            for number, plan in enumerate(self.plans, start=1)
            for part in suffixes(plan.added.get(group, 0))
            for name in self._per_point(group, plan.points, part)
        ]

    def rounds(self, before: str | None = None) -> dict[str, list[str]]:
        """Return the files of the feedback controllers and of their closed-loop runs.

        There is one of each per round of control. `before` keeps only the rounds before that one.
        """
        count = self.case.control.rounds if self.case.goal == "control" else 0
        numbers = range(1, count + 1 if before is None else int(before))
        kinds = {"laws": "law", "loops": "runs"}
        return {key: [self.file(f"control/{kinds[key]}_{n}.h5") for n in numbers] for key in kinds}

    def loop_starts(self) -> dict[str, list[str]]:
        """Return the files that are needed to start a closed-loop simulation."""
        files = {"mesh": self.mesh(), "basis": self.basis()}
        return files | {"base": self.bases(), "record": self.records()}

    def training_data(self, before: str | None = None) -> dict[str, list[str]]:
        """Return the files that training may read.

        They exclude the test runs and, if `before` is given, that round of control and later ones.
        """
        if self.is_imported:
            return {"basis": self.basis()}
        files = self.fitted_data() | {"remainder": self.remainder(), "rom": self.rom()}
        files |= {group: self.runs(group) for group in VALIDATION}
        return files if self.number else files | self.rounds(before)

    def test_data(self) -> dict[str, list[str]]:
        """Return the files that evaluation reads besides the training data."""
        if self.is_imported:
            return {}
        files = {group: self.runs(group) for group in HELD_OUT}
        if self.case.goal == "control":
            files["control_test"] = [self.file("control/test.h5")]
        if self.case.parameters:
            files["test_record"] = self.records(labels(self.case, "test"))
        return files | {"wide": [self.file("rom_wide.h5")]}

    def _per_point(self, kind: str, points: list[str] | None, part: str = "") -> list[str]:
        return [f"flow/{kind}_{label}{part}.h5" for label in points or labels(self.case, "record")]

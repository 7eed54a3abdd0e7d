"""The trajectories of a case, split into training, validation and held-out data."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..closure.trajectory import Inputs, Trajectory
from ..core import artefacts
from ..core.arrays import Array
from ..core.errors import CdromError
from ..rom.quadratic import QuadraticModel
from .case_basis import CaseBasis
from .groups import AFTER_HISTORY, HELD_OUT, MIRRORED, SHORT_RUNS, TRAINING, VALIDATION, check_parts
from .projection import Projection
from .records import Runs
from .residuals import Residuals


@dataclass(frozen=True)
class Splits:
    """The data of a case, in the coordinates of its model."""

    training: list[Trajectory]
    validation: list[Trajectory]
    groups: dict[str, list[Trajectory]]
    """Each group of runs, and the whole `record`. `held_out` has the test runs if they have
    settled, or else the end of the record. `wide` has the same runs in the coordinates of
    basis.h5, which include its comparison modes."""


@dataclass(frozen=True)
class CaseData(Splits):
    """All that a case's model is trained and measured with."""

    basis: CaseBasis
    residuals: Residuals | None
    galerkin: QuadraticModel
    eigenvalues: list[complex]
    """The least stable eigenvalues of the base flow, if they were computed."""
    parameter_range: Array | None = None
    """The ranges of the case's `parameters`, (2, parameters), if it has any."""

    @property
    def steady_state(self) -> Array | None:
        """The coordinates of the base flow, if there is exactly one."""
        if self.galerkin.powers or len(self.basis.steady) != 1:
            return None
        state = self.basis.steady[0, : self.basis.rank]
        return np.append(state, self.residuals.steady[0]) if self.residuals else state


@dataclass(frozen=True)
class TrajectoryReader:
    """Turns the files of runs into trajectories in the coordinates of the model."""

    basis: CaseBasis
    projection: Projection | None
    """None for the Kuramoto-Sivashinsky equation, which has no residual modes."""
    parameter_count: int
    """The number of parameters that the model has."""
    with_frames: Container[str] = ()
    """The groups whose trajectories get the coefficients of their whole fields."""
    with_norms: Container[str] = ()
    """Those among them that also get the norm of the part that no mode holds."""
    is_family: bool = False
    """Whether the case has `parameters`."""

    def runs(self, group: str, path: Path, runs: Runs, history: float) -> list[Trajectory]:
        """Return the trajectories of the runs that were read from a file."""
        values = runs.values[..., : self.basis.rank]
        if self.projection:
            values = np.concatenate([values, self.projection.run_coordinates(path)], axis=2)
        return self._framed(self.as_stored(replace(runs, values=values), history), group, path)

    def images(self, group: str, path: Path, runs: Runs, history: float) -> list[Trajectory]:
        """Return the mirror images of the runs, or none if the flow is not symmetric."""
        if not (self.projection and (mirror := self.projection.mirror)):
            return []
        if (values := self.projection.image_coordinates(path)) is None:
            return []
        rest = self.basis.actuation.rest
        inputs = None if runs.inputs is None else rest + (runs.inputs - rest) @ mirror.inputs
        found = self.as_stored(replace(runs, values=values, inputs=inputs), history)
        found = [replace(run, signals=mirror.signals(run.signals)) for run in found]
        return self._framed(found, group, path, images=True)

    def as_stored(self, runs: Runs, history: float) -> list[Trajectory]:
        """Return the runs in their stored coordinates.

        The first `history` only fills the memory.
        """
        times, at_rest = runs.times, Inputs(values=self.basis.actuation.rest[None])
        return [
            Trajectory(
                times,
                runs.values[:, index].astype(float),
                parameters[: self.parameter_count],
                int(np.searchsorted(times - times[0], history * (1 - 1e-9))),
                dict(zip(runs.names, runs.signals[:, index].T)),
                inputs=at_rest if runs.inputs is None else Inputs(times, runs.inputs[:, index]),
            )
            for index, parameters in enumerate(runs.parameters)
        ]

    def _framed(
        self, runs: list[Trajectory], group: str, path: Path, images: bool = False
    ) -> list[Trajectory]:
        if not (self.projection and group in self.with_frames):
            return runs
        frames = self.projection.frames(path, group in self.with_norms, images)
        frames = [replace(own, has_own_mean=self.is_family) for own in frames]
        return [replace(run, frames=own) for run, own in zip(runs, frames)]


def split(
    reader: TrajectoryReader,
    files: Mapping[str, Sequence[Path]],
    history: float,
    validation_share: float,
    runs_are_settled: bool,
    with_images: bool = False,
) -> Splits:
    """Split the records and the runs, whose files are listed by group.

    `history` is the time that a run needs to fill the memory. With `with_images`, the mirror
    images of the training runs are trained on too.
    """
    records = reader.basis.records
    settled = runs_are_settled and len(records) == 1
    groups: dict[str, list[Trajectory]] = {"record": [], "held_out": [], "wide": [], "images": []}
    for group in (*TRAINING, *VALIDATION, *HELD_OUT):
        # A random start is no state of the flow, so its first moments only fill the memory.
        lead = history if group != "transient" and reader.basis.space.mesh else 0
        groups[group] = []
        for path in files.get(group, ()):
            groups[group] += reader.runs(group, path, runs := _read(path), lead)
            if with_images and group in MIRRORED:
                groups["images"] += reader.images(group, path, runs, lead)
            if group == "test" and settled:
                groups["wide"] += reader.as_stored(runs, lead)
        if lead and any(len(run.times) - run.first <= AFTER_HISTORY for run in groups[group]):
            raise CdromError(f"{SHORT_RUNS}, which is {lead:g}")
    if settled:
        groups["held_out"], groups["test"] = groups["test"], []
    training = [run for group in (*TRAINING, "images") for run in groups[group]]
    validation = [run for group in VALIDATION for run in groups[group]]
    for path in files.get("loops", ()):  # the last closed-loop run of each round is for validation
        *trained, last = reader.runs("loops", path, runs := _read(path), history)
        training += trained + (
            reader.images("loops", path, runs, history)[:-1] if with_images else []
        )
        validation.append(last)
    transient_alone = bool(groups["transient"] and not groups["training"])
    holds_out = not groups["held_out"]
    for index, record in enumerate(records):
        kept, cut = record.kept, record.fitted(validation_share)
        check_parts(len(record.times), kept, validation_share)
        path = files["record"][index] if reader.projection else Path()
        for run, wide in zip(reader.runs("record", path, record, 0), reader.as_stored(record, 0)):
            groups["record"].append(run)
            if holds_out and kept < len(run.times):
                groups["held_out"].append(run.split(kept)[1])
                groups["wide"].append(wide.split(kept)[1])
            fitted, rest = run.until(kept).split(cut)
            training += [] if transient_alone else [fitted]
            validation += [rest] if cut < kept else []
    return Splits(training, validation, groups)


def _read(path: Path) -> Runs:
    return Runs.from_tree(artefacts.read(path, "runs", skip=("velocity", "pressure")))

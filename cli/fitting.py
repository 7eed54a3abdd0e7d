"""`cdrom fit`, from tables or from snapshots."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..closure.fitting.fit import fit_samples, recipe_from, runs_from, split
from ..closure.model.model_file import ModelFile
from ..closure.settings import DecoderSettings
from ..closure.trajectory import Trajectory
from ..core.artefacts import Tree
from ..core.files import write_file
from ..core.settings import validate
from ..readers.trajectories import Timing, read_trajectories

# A model, its data, and the basis if that came from snapshots.
type Fitted = tuple[ModelFile, list[Trajectory], Tree]


def fit_tables(
    paths: Sequence[Path],
    columns: str | None,
    timing: Timing,
    operators: Any,
    sections: Tree,
    threads: int,
    inputs: str | None,
) -> Fitted:
    recipe = recipe_from(sections.get("closure"), sections.get("training"), "per_mode", threads)
    samples = read_trajectories(paths, columns, timing, inputs)
    return fit_samples(samples, operators, recipe), runs_from(samples), {}


def fit_snapshots(
    paths: Sequence[Path],
    field: str | None,
    modes: float | None,
    timing: Timing,
    sections: Tree,
    threads: int,
    out: Path,
) -> Fitted:
    from ..workflow.field_fit import fit_fields, runs_of

    recipe = recipe_from(sections.get("closure"), sections.get("training"), "shared", threads)
    decoder = validate(DecoderSettings, sections.get("decoder") or {}, "decoder")
    out.parent.mkdir(parents=True, exist_ok=True)
    basis = basis_of(paths, field, modes, timing, decoder.modes, out.parent)
    return fit_fields(basis, recipe, decoder), runs_of(basis), basis


def basis_of(
    paths: Sequence[Path],
    field: str | None,
    modes: float | None,
    timing: Timing,
    decoded: int,
    folder: Path | None,
) -> Tree:
    """The snapshots are copied to `folder` meanwhile, as a temporary one may be in memory."""
    from ..readers.snapshots.sources import open_sources
    from ..readers.snapshots.store import store
    from ..workflow.defaults import DEFAULT_SHARE
    from ..workflow.reduction import reduce

    with tempfile.TemporaryDirectory(prefix=".cdrom-", dir=folder) as scratch:
        store(open_sources(paths, field, timing), copy := Path(scratch) / "snapshots.h5")
        return reduce(copy, modes or DEFAULT_SHARE, decoded, "--modes")


def write_report(path: Path, title: str, fitted: Fitted) -> None:
    from ..analysis import figures
    from ..analysis.fit_report import fit_page

    stored, runs, basis = fitted
    more = [figures.spectrum(basis)] if basis else []
    write_file(path, fit_page(title, stored, split(runs)[1][0], more))

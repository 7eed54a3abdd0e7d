"""Implement `cdrom fit`, for tables and for snapshots."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..closure.fitting.fit import check_driving, driven, fit_options, fit_samples, runs_from, split
from ..closure.model.model_file import ModelFile
from ..closure.settings import DecoderSettings
from ..closure.trajectory import Trajectory
from ..core.artefacts import Tree
from ..core.errors import CdromError
from ..core.files import remove_leftovers, write_file
from ..core.hdf5 import create_hdf5
from ..core.settings import validate
from ..datasets.imported import ImportedBasis, imported_basis
from ..readers.conditions import Conditions, read_conditions
from ..readers.input_tables import check_inputs, inputs_at, read_input_tables
from ..readers.snapshots.series import Series
from ..readers.snapshots.sources import open_sources
from ..readers.snapshots.store import store
from ..readers.trajectories import Timing, read_trajectories

# A model, its data, and the basis if that came from snapshots.
type Fitted = tuple[ModelFile, list[Trajectory], ImportedBasis | None]


def fit_tables(
    paths: Sequence[Path],
    columns: str | None,
    timing: Timing,
    operators: Any,
    sections: Tree,
    threads: int,
    inputs: str | None,
    conditions: Path | None,
) -> Fitted:
    """Fit a model to tables of coordinates. `sections` is the content of `--settings`."""
    if sections.get("decoder"):
        raise CdromError("--settings: a table has no fields to decode, so remove `decoder`")
    options = fit_options(sections.get("closure"), sections.get("training"), "per_mode", threads)
    samples = read_trajectories(paths, columns, timing, inputs)
    known = read_conditions(conditions, paths) if conditions else Conditions()
    known = known.repeated(np.bincount([each.file for each in samples]).tolist())
    return fit_samples(samples, operators, options, known), runs_from(samples, known), None


def fit_snapshots(
    paths: Sequence[Path],
    field: str | None,
    modes: float | None,
    timing: Timing,
    sections: Tree,
    threads: int,
    out: Path,
    inputs: Sequence[Path],
    conditions: Path | None,
) -> Fitted:
    """Compute the POD of snapshots, and fit a model and its decoders to them.

    `inputs` lists their tables. A temporary copy of the snapshots is kept in the folder of `out`.
    """
    options = fit_options(sections.get("closure"), sections.get("training"), "shared", threads)
    decoder = validate(DecoderSettings, sections.get("decoder") or {}, "decoder")
    known = read_conditions(conditions, paths) if conditions else Conditions()
    sources = open_sources(paths, field, timing)
    if conditions and len(sources) < len(paths):
        raise CdromError(
            "--conditions: these files are the snapshots of one run. Give a folder or a file for "
            "each run"
        )
    tables = read_input_tables(inputs, len(sources), timing) if inputs else []
    for table, source in zip(tables, sources):
        check_inputs(table, source.times, source.source)
    if tables:
        check_driving(known, [inputs_at(each, own.times) for each, own in zip(tables, sources)])
    out.parent.mkdir(parents=True, exist_ok=True)
    basis = basis_of(sources, modes, decoder.modes, out.parent)
    runs = basis.runs()
    runs = driven(runs, known, [inputs_at(each, run.times) for each, run in zip(tables, runs)])
    options = replace(options, inputs=tables[0].names if tables else (), parameters=known.names)

    from ..workflow.models import fit_imported  # after the checks, as PyTorch is slow to import

    return fit_imported(basis, options, decoder, runs), runs, basis


def basis_of(
    runs: Sequence[Series], modes: float | None, decoded: int, folder: Path | None
) -> ImportedBasis:
    """Return the POD basis of the sources.

    They are copied to a file in `folder` meanwhile, as the system's temporary folder may be in
    memory. That file has no name, so it is gone however the process ends.
    """
    from ..workflow.defaults import DEFAULT_SHARE

    folder = folder or Path(tempfile.gettempdir())
    remove_leftovers(folder)
    try:
        with tempfile.TemporaryFile(dir=folder) as copy, create_hdf5(copy.fileno()) as file:
            store(runs, file, folder)
            return imported_basis(file, modes or DEFAULT_SHARE, decoded, "--modes")
    except OSError as error:
        error.filename = error.filename or str(folder)
        raise


def write_report(path: Path, title: str, fitted: Fitted) -> None:
    """Write the HTML report of a fitted model."""
    from ..reports import figures
    from ..reports.fit_report import fit_page

    stored, runs, basis = fitted
    more = [figures.spectrum(basis)] if basis else []
    write_file(path, fit_page(title, stored, split(runs)[1][0], more))

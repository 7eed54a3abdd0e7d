"""Build a complete model with fields, from the data of a case or another solver's snapshots."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..analysis.families import validation_error
from ..analysis.field_errors import squared_norms
from ..closure.fitting.fit import check_sizes, fit_runs, split
from ..closure.fitting.model_selection import FitOptions
from ..closure.fitting.parameters import testable_groups
from ..closure.model.fields import Decoder, Fields
from ..closure.model.model_file import ModelFile
from ..closure.settings import DecoderSettings
from ..closure.training.calibration import calibrate
from ..closure.training.decoding import Decoding
from ..closure.training.error_statistics import measure_statistics
from ..closure.training.estimation import fit_estimator
from ..closure.training.trainer import Problem
from ..closure.trajectory import Trajectory
from ..core.arrays import Array
from ..core.artefacts import Tree
from ..core.wording import percent
from ..datasets.imported import ImportedBasis
from ..datasets.splits import CaseData
from ..rom.basis import Basis, ResidualModes

# The fluctuation of a steady run counts as this fraction of its distance from the basis's mean.
_QUIETEST = 0.01


def training_problem(data: CaseData) -> Problem:
    """Return what the closure of a simulated case is trained on."""
    steady = data.steady_state
    eigenvalue = complex(data.eigenvalues[0]) if steady is not None and data.eigenvalues else None
    rest = data.basis.actuation.rest
    runs, span = (data.training, data.validation), data.parameter_range
    return Problem(data.galerkin, *runs, steady, eigenvalue, rest, parameter_range=span)


def with_velocity(
    stored: ModelFile, data: CaseData, decoder: DecoderSettings, seed: int
) -> ModelFile:
    """Return a model that has only dynamics, with its modes and a decoder for the velocity."""
    decoding = Decoding(stored.dynamics, data.training, data.validation, decoder, seed)
    return replace(stored, fields=_case_fields(data, decoding, ["velocity"], {}))


def _case_fields(
    data: CaseData, decoding: Decoding, names: Container[str], fitted: Mapping[str, Decoder]
) -> Fields:
    """Fit the decoders of the named fields, except for those that are `fitted` already."""
    basis = data.basis
    modes, residuals = basis.modes[: basis.rank], {}
    if data.residuals:
        modes = np.vstack([modes, data.residuals.run_modes])
        for name, each in data.residuals.fields.items():
            if name == "velocity":  # the basis has its mean
                residuals[name] = ResidualModes(np.zeros(()), each.modes.astype(np.float32))
            else:
                mean, at_nodes = basis.mesh.at_nodes(each.mean), basis.mesh.at_nodes(each.modes)
                residuals[name] = ResidualModes(mean, at_nodes.astype(np.float32))
    missing = {
        n: e for n, e in residuals.items() if len(e.modes) and n in names and n not in fitted
    }
    fields = _fields(Basis(basis.space, basis.mean, modes), missing, decoding)
    return Fields(fields.basis, {**fitted, **fields.decoders})


def completed(trained: ModelFile, data: CaseData, decoder: DecoderSettings, seed: int) -> ModelFile:
    """Give trained dynamics the decoders that it lacks, its error bars and its estimator."""
    dynamics, basis, runs = trained.dynamics, data.basis, (data.training, data.validation)
    record = {key: value for key, value in trained.record.items() if key != "round"}
    if data.parameter_range is not None and data.groups["validation"]:
        record["error_at_new_points"] = validation_error(dynamics, data.groups["validation"])
    decoding = Decoding(dynamics, *runs, decoder, seed)
    fields = _case_fields(data, decoding, ["velocity", "pressure"], trained.decoders)
    statistics = measure_statistics(dynamics, fields, *runs)
    stored = ModelFile(dynamics, decoding.outputs(), fields, record=record, statistics=statistics)
    stored = replace(stored, error_bars=calibrate(stored, data.validation))
    if names := basis.records[0].sensors:
        return replace(stored, estimator=fit_estimator(stored, names, *runs, decoder, seed))
    return stored


def fit_imported(
    basis: ImportedBasis,
    options: FitOptions,
    settings: DecoderSettings,
    runs: Sequence[Trajectory] = (),
) -> ModelFile:
    """Fit a model and its decoders to another solver's snapshots, as `cdrom fit` does.

    `runs` are those of the basis with their parameters and inputs, if the options name any.
    """
    runs = runs or basis.runs()
    sources = [f"source {n + 1}" for n in range(len(runs))] if len(runs) > 1 else ["the source"]
    check_sizes(runs, sources)
    stored, (training, validation) = fit_runs(runs, options), split(runs)
    decoding = Decoding(stored.dynamics, training, validation, settings, options.training.seed)
    decoded = {
        name: each
        for name, each in basis.fields.items()
        if settings.modes and (len(each.modes) or name != basis.space.name)
    }
    fields = _fields(Basis(basis.space, basis.mean, basis.modes), decoded, decoding)
    statistics = measure_statistics(stored.dynamics, fields, training, validation)
    stored = replace(stored, fields=fields, statistics=statistics)
    stored = replace(stored, skill=_with_field_error(stored, basis, runs))
    if not testable_groups(runs):
        return stored
    # The error is now known at new parameters, so the decoders can also learn from those runs.
    decoders = {
        name: replace(each, coefficients=decoding.completed(name, each.coefficients))
        for name, each in fields.decoders.items()
    }
    return replace(stored, fields=replace(fields, decoders=decoders))


def _fields(basis: Basis, residuals: Mapping[str, ResidualModes], decoding: Decoding) -> Fields:
    readouts = {name: readout for name in residuals if (readout := decoding.readout(name))}
    return Fields(
        basis, {n: Decoder(residuals[n].mean, residuals[n].modes, r) for n, r in readouts.items()}
    )


def _with_field_error(stored: ModelFile, basis: ImportedBasis, runs: Sequence[Trajectory]) -> Tree:
    """Add the decoder's error on the validation runs to a model's verdict."""
    name, sums = basis.space.name, np.zeros(2)
    for run in split(runs)[1]:
        z = stored.dynamics.states_along(run.times, run.states, run.conditions())
        misses, sizes = squared_norms(stored, name, run, z[run.first :])
        sums += misses.sum(), _own_fluctuation(run, name, sizes)
    error = float(np.sqrt(sums[0] / sums[1]))
    is_new = bool(testable_groups(runs))
    verdict = (
        f"{stored.skill['verdict']} Its {basis.rank} modes hold {100 * basis.energy_share:.4g} % "
        f"of the energy. Given the true coordinates, the decoder has {name} to within "
        f"{percent(error)} of its fluctuation"
        f"{' in the most central source, when fitted without it' * is_new}."
    )
    return stored.skill | {"decoder_error": error, "verdict": verdict}


def _own_fluctuation(run: Trajectory, name: str, sizes: Array) -> float:
    """Sum the squared norms of a field's fluctuation, from its `sizes` about the basis's mean.

    Parameters shift the mean of each run, and that shift does not count as a fluctuation.
    """
    if not run.parameters.size:
        return float(sizes.sum())
    samples, coefficients = run.framed(name)
    shift = np.sum(np.hstack([run.states[samples], coefficients]).mean(axis=0) ** 2)
    return float(max(np.sum(sizes - shift), _QUIETEST**2 * sizes.sum()))

"""Provide `cdrom.fit`, which builds a model from trajectories and optional operators."""

import logging
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.argument_checks import number
from ...core.arrays import Array
from ...core.checkpoints import Checkpoint
from ...core.errors import CdromError
from ...core.settings import validate
from ...core.times import are_coarse
from ...readers.columns import ASK
from ...readers.conditions import Conditions, given_conditions
from ...readers.table import Table, frame_table, is_frame
from ...readers.trajectories import Samples, default_names, input_columns, samples_of
from ..model.model import Model
from ..model.model_file import ModelFile
from ..model.samples import checked_samples
from ..settings import MAX_RANK, ClosureSettings, TrainingSettings
from ..training.calibration import calibrate
from ..training.error_statistics import measure_statistics
from ..trajectory import Inputs, Trajectory
from .constants import Constants
from .model_selection import FitOptions, select_model
from .operators import given_operators, mismatch
from .splits import hold_out, split
from .verdict import skill_of

log = logging.getLogger(__name__)

# Fewer samples would leave none for validation, and more values would not fit on a laptop.
MIN_SAMPLES = 20
MAX_VALUES = 50_000_000


def fit(
    trajectories: Any,
    operators: Any = None,
    *,
    closure: Mapping[str, Any] | None = None,
    training: Mapping[str, Any] | None = None,
    threads: int = 2,
    inputs: Sequence[str | int] = (),
    conditions: Any = None,
) -> Model:
    """Fit a model to one trajectory or to a list of trajectories.

    A trajectory is a data frame, or a pair of times, (samples,), and coordinates, (samples, rank).
    `operators` holds `L` and optionally `Q` and `C`, or is the path of their file. Without it they
    are inferred. `closure` and `training` take the keys of those sections of a case. `inputs` lists
    the columns that drive the others, by name or by their index from 0. `conditions` gives the
    model parameters. It is a data frame or a dictionary with a column for each parameter, and with
    a row for each trajectory.

    A `UserWarning` is issued if the operators do not fit the data, or if the model is no better
    than a simpler one.
    """
    if not 1 <= (count := number(threads, "threads")) < np.inf:
        raise CdromError(f"threads should be at least 1, not {threads}")
    options = fit_options(closure, training, "per_mode", int(count))
    samples = _given_samples(trajectories)
    if not isinstance(inputs, Sequence) or len(inputs):
        samples = [_with_inputs(each, inputs) for each in samples]
    if conditions is not None and operators is not None:
        raise CdromError(
            "operators hold for one value of the parameters: give operators or conditions, and "
            "not both"
        )
    known = Conditions() if conditions is None else given_conditions(conditions, len(samples))
    return Model(fit_samples(samples, operators, options, known))


def fit_options(
    closure: Any, training: Any, scaling: str, threads: int, checkpoint: Checkpoint | None = None
) -> FitOptions:
    """Validate the `closure` and `training` settings of a fit.

    `scaling` is the default of `closure.scaling`. It is an argument because the columns of a table
    may have different units, while POD coordinates share one.
    """
    form = validate(ClosureSettings, {} if closure is None else closure, "closure")
    schedule = validate(TrainingSettings, {} if training is None else training, "training")
    keeps_form = bool(form.model_dump(exclude_defaults=True, exclude={"scaling", "trusted_margin"}))
    if "scaling" not in form.model_fields_set:
        form = form.model_copy(update={"scaling": scaling})
    return FitOptions(form, schedule, None, keeps_form, threads, checkpoint)


def fit_samples(
    samples: Sequence[Samples], operators: Any, options: FitOptions, conditions: Conditions
) -> ModelFile:
    """Check the samples and the user's operators, if there are any, and fit a model."""
    runs, driving = runs_from(samples, conditions), list(samples[0].inputs)
    check_sizes(runs, [each.source for each in samples])
    if operators is not None:
        free = [replace(run, inputs=Inputs()) for run in runs]  # the closure learns the inputs
        options = replace(options, operators=given_operators(operators, free))
        if options.operators and not driving and (problem := mismatch(options.operators, free)):
            warnings.warn(problem, stacklevel=3)
    names = next((each.names for each in samples if each.names), [])
    conditions.refuse_names(names, "a coordinate", "leave the coordinate out, or rename one")
    return fit_runs(runs, replace(options, inputs=driving, parameters=conditions.names), names)


def runs_from(samples: Sequence[Samples], conditions: Conditions) -> list[Trajectory]:
    """Convert samples to trajectories, with their parameters and their inputs."""
    runs = [Trajectory(each.times, each.values) for each in samples]
    return driven(runs, conditions, [each.inputs for each in samples])


def driven(
    runs: Sequence[Trajectory], conditions: Conditions, inputs: Sequence[Mapping[str, Array]]
) -> list[Trajectory]:
    """Give each run its parameters, and its inputs at its own times if there are any."""
    runs = [replace(run, parameters=conditions.of(n)) for n, run in enumerate(runs)]
    if not (inputs and inputs[0]):
        return runs
    check_driving(conditions, inputs)
    values = [np.column_stack(list(each.values())) for each in inputs]
    return [replace(run, inputs=Inputs(run.times, own)) for run, own in zip(runs, values)]


def check_driving(conditions: Conditions, inputs: Sequence[Mapping[str, Array]]) -> None:
    """Refuse an input that never changes, or that has the name of a parameter."""
    conditions.refuse_names(list(inputs[0]), "an input", "rename or remove one of them")
    for name, *columns in zip(inputs[0], *(each.values() for each in inputs)):
        if not np.ptp(np.concatenate(columns)):
            raise CdromError(f"the input {name} never changes, so its effect cannot be learned")


def fit_runs(
    runs: Sequence[Trajectory], options: FitOptions, names: Sequence[str] = ()
) -> ModelFile:
    """Select the best model for the runs, calibrate its error bounds and refit it to all data."""
    runs = [run.counted_from(run.times[0]) if are_coarse(run.times) else run for run in runs]
    constants = Constants.of(runs)
    for index in np.flatnonzero(~constants.varies).tolist():
        name = (names or default_names(len(constants.varies)))[index]
        log.info("%s never changes, and the model holds it at %g", name, constants.values[index])
    (training, validation), held_out = split(runs), hold_out(runs)[1]
    moving = [[constants.without(run) for run in part] for part in (runs, training, held_out)]
    operators = options.operators and constants.held_in(options.operators)
    operators = operators and operators.with_inputs(list(options.inputs))
    result = select_model(moving[0], moving[1], moving[2], replace(options, operators=operators))
    winner, skill = result.winner, skill_of(result)
    for message in skill["warnings"]:
        warnings.warn(message, stacklevel=4)
    # The error bars come from the winner, because the refitted model has seen the validation data.
    tested, final = (
        ModelFile(dynamics, statistics=measure_statistics(dynamics, None, training, validation))
        for dynamics in map(constants.put_back, (winner.dynamics, result.final))
    )
    return replace(
        final,
        error_bars=calibrate(tested, validation),
        record=result.record,
        settings={
            "closure": options.closure.model_dump(),
            "training": options.training.model_dump(),
        },
        names=list(names),
        skill=skill,
    )


def check_sizes(runs: Sequence[Trajectory], sources: Sequence[str]) -> None:
    """Refuse runs that differ in rank, are too short or are too large. `sources` names them."""
    rank = runs[0].states.shape[1]
    for run, source in zip(runs, sources):
        if run.states.shape[1] != rank:
            raise CdromError(
                f"the trajectories have different numbers of coordinates: {rank} in {sources[0]}, "
                f"and {run.states.shape[1]} in {source}"
            )
        if rank > MAX_RANK:
            raise CdromError(
                f"{rank} coordinates are over the limit of {MAX_RANK}: use --columns, or --modes "
                "if they are the values of a field"
            )
        if len(run.times) < MIN_SAMPLES:
            raise CdromError(
                f"{source} has {len(run.times)} samples, and needs at least {MIN_SAMPLES}"
            )
    if sum(run.states.size for run in runs) > MAX_VALUES:
        raise CdromError(f"the trajectories are over the limit of {MAX_VALUES:,} values: thin them")


def _given_samples(trajectories: Any) -> list[Samples]:
    """Check each trajectory, and order its columns like the first one that has names."""
    found: list[Samples] = []
    for place, given in enumerate(_as_list(trajectories), start=1):
        what, wanted = f"trajectory {place}", next((s.names for s in found if s.names), [])
        if is_frame(given):
            try:
                found.append(samples_of(frame_table(what, given), wanted=wanted))
            except CdromError as error:
                raise CdromError(str(error).replace(ASK, "give the pair (times, frame)")) from None
        else:
            times, states = given
            found.append(checked_samples(times, states, what, wanted))
    return found


def _with_inputs(samples: Samples, chosen: Sequence[str | int]) -> Samples:
    """Move the chosen columns from the coordinates to the inputs."""
    chosen = [chosen] if isinstance(chosen, str | int) else chosen
    if not isinstance(chosen, Sequence) or not all(isinstance(c, str | int) for c in chosen):
        raise CdromError("inputs should list columns of the trajectories, by name or by index")
    table = Table(samples.source, samples.values, samples.names)
    columns = input_columns(table, list(map(str, chosen)))
    kept = [index for index in range(table.values.shape[1]) if index not in columns.values()]
    if not kept:
        raise CdromError(f"{samples.source} has only inputs, and no coordinates")
    inputs = {name: table.values[:, index] for name, index in columns.items()}
    names = [samples.names[index] for index in kept if samples.names]
    return replace(samples, values=table.values[:, kept], names=names, inputs=inputs)


def _as_list(trajectories: Any) -> list[Any]:
    """Return a list of trajectories, whether the user gave one or several."""

    def is_trajectory(given: Any) -> bool:
        if is_frame(given):
            return len(given.columns) > 1 or not isinstance(trajectories, tuple)
        is_sized = hasattr(given, "__len__") and getattr(given, "ndim", 1) > 0
        return is_sized and not isinstance(given, str | Mapping) and len(given) == 2

    if is_frame(trajectories):
        return [trajectories]
    try:
        listed = list(trajectories)
    except TypeError:
        listed = []
    if listed and all(map(is_trajectory, listed)):
        return listed
    if len(listed) == 2 and not any(isinstance(each, str | tuple) for each in listed[1:]):
        return [listed]
    raise CdromError(
        "trajectories should be a pair (times, coordinates), a data frame, or a list of those"
    )

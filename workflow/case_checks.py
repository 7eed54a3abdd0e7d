"""List the combinations of settings that contradict each other."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .config import Case

# The settings that apply to another solver's snapshots.
_OF_A_SOURCE: Any = {
    "snapshots": {"source", "field", "settle", "duration", "spacing"},
    "rom": {"modes"},
} | dict.fromkeys(["closure", "training", "decoder", "resources"], True)


def _beyond_a_source(case: "Case") -> list[str]:
    """Return the keys that are set although only a simulation would use them."""
    given = case.model_dump(exclude_defaults=True, exclude=_OF_A_SOURCE)
    return [
        f"{name}.{next(iter(value))}" if value and isinstance(value, dict) else name
        for name, value in given.items()
        if value or name == "ks"
    ]


def checks(case: "Case") -> list[tuple[Any, str]]:
    """Return pairs of a condition and the message to give if that condition is true."""
    mesh, flow, record, rom, runs = case.mesh, case.flow, case.snapshots, case.rom, case.runs
    if record.source:
        return [
            (key, f"{key} does not apply to the snapshots of snapshots.source: leave it out")
            for key in _beyond_a_source(case)
        ]
    if record.field:
        return [(True, "snapshots.field needs snapshots.source")]
    if case.ks:
        return [
            (
                mesh.file or mesh.geometry or flow.reynolds,
                "give ks, or mesh and flow; not both",
            ),
            (case.goal != "model", "ks supports only goal: model"),
            (case.accuracy, "accuracy applies to a flow on a mesh, and not to ks"),
            (case.parameters, "parameters applies to a flow on a mesh, and not to ks"),
            (rom.run_modes, "ks has no runs to take modes from: raise rom.modes instead"),
            (rom.shift_mode, "ks has no base flow: set rom.shift_mode: false"),
            (case.ks.nu[0] >= case.ks.nu[1], "ks.nu should be [lowest, highest]"),
            (record.test_share or rom.comparison_modes, "ks holds out values of nu, no record"),
        ]
    model, control = case.is_modelled, case.goal == "control"
    settled_tests = runs.settle and runs.test and len(flow.reynolds) == 1
    varying = [name for name, boundary in flow.boundaries.items() if boundary.signal]
    return [
        (bool(mesh.file) == bool(mesh.geometry), "give one of mesh.file and mesh.geometry"),
        *_checks_of_parameters(case),
        (
            mesh.is_subdivided and mesh.resolution % 1,
            "mesh.resolution cuts each edge of a mesh file into equal parts, so it should be "
            "a whole number",
        ),
        (
            mesh.geometry and (mesh.surfaces or mesh.volumes or mesh.tags),
            "mesh.surfaces, mesh.volumes and mesh.tags go with mesh.file, not with mesh.geometry",
        ),
        (not flow.reynolds, "flow.reynolds is required"),
        (len(set(flow.reynolds)) < len(flow.reynolds), "flow.reynolds repeats a value"),
        (
            flow.test_reynolds and len(flow.reynolds) == 1,
            "flow.test_reynolds needs a list of values in flow.reynolds",
        ),
        (
            len(flow.reynolds) > 1 and (case.goal == "simulation" or record.test_share),
            "goal: simulation and snapshots.test_share take one value in flow.reynolds",
        ),
        (
            varying and case.goal != "simulation",
            f"flow.boundaries.{''.join(varying[:1])}.signal varies in time, which neither a "
            "reduced model nor a base flow can represent: remove it, or set goal: simulation",
        ),
        (
            case.goal != "base_flow" and record.start == "base_flow" and not flow.eigenvalues,
            "snapshots.start: base_flow needs flow.eigenvalues of at least 1",
        ),
        (
            model and not (runs.test or runs.long != 0 or record.test_share),
            "nothing is held out: raise runs.test or snapshots.test_share",
        ),
        (
            model and rom.comparison_modes and not (record.test_share or settled_tests),
            "rom.comparison_modes needs a held-out record: raise snapshots.test_share",
        ),
        (
            model and flow.inputs and not runs.training,
            "a model learns what flow.inputs do from the runs: raise runs.training",
        ),
        (
            control and not (flow.inputs and flow.sensors),
            "goal: control needs at least one of flow.inputs and one of flow.sensors",
        ),
        (control and len(flow.reynolds) > 1, "goal: control takes one value in flow.reynolds"),
        *_checks_of_accuracy(case),
    ]


def _checks_of_parameters(case: "Case") -> list[tuple[Any, str]]:
    if not case.parameters:
        given = case.is_modelled and case.sampling.model_dump(exclude_none=True)
        return [(given, "sampling needs at least one of parameters to have a range")]
    flow, size, listed = case.flow, len(case.parameters), len(case.flow.reynolds)
    low, high = case.parameters["reynolds"].range if "reynolds" in case.parameters else (0, 0)
    values = flow.reynolds + flow.test_reynolds if listed > 1 else []
    return [
        (
            case.goal != "model",
            f"goal: {case.goal} is for one flow. Give each of parameters one number in place of "
            f"its range, as in {next(iter(case.parameters))}: 1",
        ),
        (
            values and (size > 1 or not high),
            "a list in flow.reynolds cannot be combined with other parameters: give flow.reynolds "
            "one value, and parameters.reynolds a range",
        ),
        (
            any(not low <= value <= high for value in flow.reynolds * (listed > 1)),
            "flow.reynolds has a value outside parameters.reynolds.range",
        ),
        (
            listed > 1 and case.sampling.training != listed,
            "the list in flow.reynolds gives the training points: leave out sampling.training",
        ),
        (
            (case.sampling.training or 0) <= size,
            f"sampling.training should be at least {size + 1} for {size} parameters",
        ),
        (
            case.runs.settle or case.snapshots.test_share or case.rom.comparison_modes,
            "a case with parameters is tested on runs from random starts, so it cannot have "
            "accuracy.valid_time, runs.settle, snapshots.test_share or rom.comparison_modes",
        ),
        (
            not (case.runs.training and case.runs.test),
            "a case with parameters needs runs.training and runs.test of at least 1",
        ),
        (
            case.accuracy and case.accuracy.valid_time,
            "accuracy.valid_time is for one chaotic flow, and not for a case with parameters",
        ),
    ]


def _checks_of_accuracy(case: "Case") -> list[tuple[Any, str]]:
    if not (case.is_modelled and case.accuracy):
        return []
    runs, is_chaos = case.runs, bool(case.accuracy.valid_time)
    return [
        (
            not (runs.training and runs.validation and runs.test),
            "accuracy needs runs.training, runs.validation and runs.test of at least 1",
        ),
        (
            is_chaos != bool(runs.settle),
            "accuracy.valid_time needs runs.settle above 0, and accuracy.field_error needs it "
            "to be 0: leave runs.settle out",
        ),
        (
            is_chaos and len(case.flow.reynolds) > 1,
            "accuracy.valid_time takes one value in flow.reynolds",
        ),
    ]

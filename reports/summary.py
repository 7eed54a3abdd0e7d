"""Summarise a model's metrics in a few sentences: its accuracy, its horizon and what to change."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from ..core.artefacts import Tree
from ..core.wording import assignments, duration, listed, percent, rounded
from .mesh_summary import disagreement, mesh_advice, mesh_errors
from .rounds import about_rounds

type Metrics = Mapping[str, Any]

# A relative error above its limit here is poor, and so is a coverage below its limit.
_POOR, _POOR_AFTER_KICKS, _POOR_AT_WORST, _POOR_COVERAGE = 0.1, 0.15, 0.5, 0.75
# A model is overfitted if it does this many times better on its training data.
_OVERFITTED = 2
# More rounds of control are advised if the last one gave this share of the whole gain.
_STILL_GAINING = 0.05


def summarise(metrics: Metrics, training: Metrics, check: Tree) -> list[str]:
    """Return the paragraphs of the summary.

    `metrics` and `check` are the contents of metrics.json and mesh_check.json, and `training` is
    the model's training record.
    """
    flow, ours, galerkin = (_finite(metrics[name]) for name in ("flow", "cdrom", "galerkin"))
    error = ours.get("decoder_error" if "valid_time_test" in ours else "field_error")
    rounds = []
    if accuracy := metrics.get("accuracy"):
        rounds = list(about_rounds(accuracy, dict(ours), flow.get("is_periodic", True)))
    advice = [] if rounds else list(_advice(ours, galerkin, flow, training))
    paragraphs = [
        disagreement(check),
        [*_control(metrics["control"])] if "control" in metrics else [],
        rounds,
        [*_accuracy(ours, galerkin, flow)],
        [*_family(ours)],
        [*_horizon(ours, galerkin, flow), *_speed(ours, flow)],
        [*about_flow(metrics["flow"]), *mesh_errors(check), *mesh_advice(check, error)],
        [*advice, *_further_advice(ours)],
    ]
    return [" ".join(sentences) for sentences in paragraphs if sentences]


def about_flow(flow: Metrics) -> Iterator[str]:
    """Yield sentences that give the simulation's Strouhal number and forces."""
    if "mean_drag" not in flow:
        return
    figures = [f"a mean drag coefficient of {flow['mean_drag']:.4g}"]
    figures.append(f"a lift coefficient with a standard deviation of {flow['lift_deviation']:.3g}")
    if flow.get("strouhal"):
        figures.insert(0, f"a Strouhal number of {flow['strouhal']:.4g}")
    where = f"At {assignments(flow['parameters'])}, the" if "parameters" in flow else "The"
    yield f"{where} simulated flow has {listed(figures)}."
    if drift := flow.get("unsettled"):
        yield f"Do not rely on these figures, because {drift}."


def _finite(metrics: Metrics) -> Metrics:
    """Replace None, which JSON holds for a model that diverged, by infinity."""
    return {key: math.inf if value is None else value for key, value in metrics.items()}


def _control(control: Metrics) -> Iterator[str]:
    if not control["confirmed"]:
        yield (
            "No controller lowered the cost in the solver, so the model has none: raise "
            "control.rounds or rom.run_modes, or change flow.sensors or flow.inputs."
        )
        return
    yield (
        f"In the solver, from held-out starts, the controller takes the drag from "
        f"{control['uncontrolled_drag']:.4g} to {control['drag']:.4g}, and the standard "
        f"deviation of the lift from {control['uncontrolled_lift_deviation']:.2g} to "
        f"{control['lift_deviation']:.2g}. The mean lift is {control['mean_lift']:.2g}. With noise "
        f"on the sensors the drag is {control['noisy_drag']:.4g}."
    )
    if "constant_drag" in control:
        yield (
            f"The best constant input gives {control['constant_drag']:.4g}, with a mean lift of "
            f"{control['constant_mean_lift']:.2g}."
        )
    yield (
        f"With the controller, your cost function goes from {control['uncontrolled_cost']:.4g} to "
        f"{control['cost']:.4g}, and the energy of the fluctuations from "
        f"{control['uncontrolled_energy']:.2g} to {control['energy']:.2g}."
    )
    *earlier, last = control["round_costs"]
    gain = control["uncontrolled_cost"] - last
    if gain <= 0 or not earlier or min(earlier) - last > _STILL_GAINING * gain:
        yield "More rounds may find a better controller: raise control.rounds."
    if control["cost"] >= control["uncontrolled_cost"]:
        yield "From one of these starts the controller raises the cost, so do not rely on it."


def _accuracy(ours: Metrics, galerkin: Metrics, flow: Metrics) -> Iterator[str]:
    opening = "From held-out starts"
    if time := flow.get("forecast_duration"):
        opening = f"Over {duration(time, flow.get('period'))} from held-out starts"
    opening += ", under random inputs" if "input_error" in ours else ""
    if "valid_time_test" in ours:
        if "decoder_error" in ours:
            yield (
                "Given the true coordinates, the model reconstructs the velocity field to within "
                f"{percent(ours['decoder_error'])} of its fluctuation."
            )
    elif "field_error" in ours:
        yield (
            f"{opening}, the forecast velocity field is off by {percent(ours['field_error'])} of "
            f"its fluctuation, and the Galerkin model's by {percent(galerkin['field_error'])}."
        )
        if "pressure_error" in ours:
            yield f"The pressure is off by {percent(ours['pressure_error'])}."
    elif "unseen_error" in ours:
        yield (
            f"{opening}, the forecast coordinates are off by {percent(ours['unseen_error'])}, "
            f"and the Galerkin model's by {percent(galerkin['unseen_error'])}."
        )
    for key in (key for key in ours if key.startswith("median_distance_at_")):
        yield (
            f"At t = {key.rpartition('_')[2]}, held-out forecasts are {ours[key]:.2g} from the "
            f"simulation, and the Galerkin model's {galerkin[key]:.2g}."
        )
    if "estimate_error" in ours:
        yield f"The state estimated from the sensors is off by {percent(ours['estimate_error'])}."
    if "kick_error" in ours:
        yield (
            "After a localised perturbation the velocity is off by "
            f"{percent(ours['kick_error'])}, and by {percent(ours['worst_kick_error'])} at worst."
        )


def _family(ours: Metrics) -> Iterator[str]:
    if "sweep_points" not in ours:
        return
    yield (
        "Those runs are at parameter values that the model was not trained on. In the worst of "
        f"them, the velocity is off by {percent(ours['worst_field_error'])}."
    )
    names = {"sweep_strouhal_error": "the Strouhal number", "sweep_drag_error": "the mean drag"}
    if errors := [f"{percent(ours[key])} in {name}" for key, name in names.items() if key in ours]:
        yield (
            f"The simulation has settled at {ours['sweep_points']:.0f} of the held-out points. "
            f"There, `cdrom sweep` is off by at most {listed(errors)}. Its mean lift is off by "
            f"at most {percent(ours['sweep_lift_error'])} of the mean force."
        )


def _horizon(ours: Metrics, galerkin: Metrics, flow: Metrics) -> Iterator[str]:
    key = "valid_time_test" if "valid_time_test" in ours else "horizon"
    if key not in ours:
        return

    def lasting(time: float) -> str:
        throughout = key == "horizon" and time >= flow["forecast_duration"] * (1 - 1e-9)
        span = duration(time, flow.get("period"))
        return f"all {span} that were tried" if throughout else span

    yield (
        f"A typical forecast follows the flow for {lasting(ours[key])}, and the Galerkin model's "
        f"for {'as long' if galerkin[key] == ours[key] else lasting(galerkin[key])}."
    )


def _speed(ours: Metrics, flow: Metrics) -> Iterator[str]:
    if "ms_per_time_unit" in flow and "ms_per_time_unit" in ours:
        ratio = flow["ms_per_time_unit"] / ours["ms_per_time_unit"]
        yield f"It runs {rounded(ratio)} times as fast as the simulation, without decoding fields."


def _advice(ours: Metrics, galerkin: Metrics, flow: Metrics, training: Metrics) -> Iterator[str]:
    if "valid_time_test" in ours:
        yield from _advice_on_chaos(ours, galerkin)
    else:
        error = ours.get("field_error", ours.get("unseen_error", 0))
        lost = ours.get("horizon", math.inf) < flow.get("forecast_duration", 0) / 2
        if error > _POOR or lost:
            yield "The model is poor."
        if "field_error" in ours:
            yield "To get a more accurate model, give a target as accuracy.field_error."
        elif error > _POOR or lost:
            yield _remedy(training)


def _further_advice(ours: Metrics) -> Iterator[str]:
    """Yield advice on what `accuracy` does not cover: localised perturbations and error bars."""
    kick, worst_kick = ours.get("kick_error", 0), ours.get("worst_kick_error", 0)
    if kick > _POOR_AFTER_KICKS or worst_kick > _POOR_AT_WORST:
        yield "To follow localised perturbations better, raise rom.run_modes or kicks.training."
    if ours.get("coverage", 1) < _POOR_COVERAGE:
        # The runs at one point of a family have similar errors, so a family needs more points.
        setting = "sampling.validation" if "sweep_points" in ours else "runs.validation"
        yield (
            f"Only {percent(ours['coverage'])} of held-out samples are within the expected "
            f"error, which should hold for 90 %: raise {setting}."
        )
    if "horizon" in ours and "coverage" not in ours:
        yield "With no validation data, forecasts have no expected error: raise runs.validation."


def _remedy(training: Metrics) -> str:
    _, on_training, on_validation = training["validations"][-1]
    if on_validation > _OVERFITTED**2 * on_training:
        return (
            "It does far better on its training data, so it needs more data: raise runs.training."
        )
    return "It is hardly better on its training data: raise training.iterations, or rom.run_modes."


def _advice_on_chaos(ours: Metrics, galerkin: Metrics) -> Iterator[str]:
    valid = ours["valid_time_test"]
    if ours["valid_time_train"] > _OVERFITTED * valid:
        yield (
            f"It follows its training data for {ours['valid_time_train']:.3g} time units, so more "
            "data would help: raise runs.training, with runs.settle."
        )
    elif valid < _OVERFITTED * galerkin["valid_time_test"]:
        yield "The closure gains little: raise closure.memory, or rom.run_modes."
    if ours["bounded_fraction"] < 1:
        yield "Some long runs stay bounded only by the safeguard: raise training.stray_penalty."

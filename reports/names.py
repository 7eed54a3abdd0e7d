"""Give each metric a label in words, for the tables of a report."""

import re

_NAMES = {
    "field_error": "Velocity error, whole field",
    "pressure_error": "Pressure error, whole field",
    "decoder_error": "Velocity error, given the true coordinates",
    "kick_error": "Velocity error after a localised perturbation",
    "drag_error": "Drag error, relative to its range",
    "lift_error": "Lift error, relative to its range",
    "unseen_error": "Error in coordinates, from new starts",
    "unseen_kick_error": "Error in coordinates, after a localised perturbation",
    "transient_error": "Error in coordinates, growing from the base flow (training data)",
    "horizon": "Prediction horizon, from new starts",
    "coverage": "Share of samples within the expected error",
    "coverage_of_starts": "Share within the expected error, from new starts",
    "coverage_of_kicks": "Share within the expected error, after a localised perturbation",
    "width_of_starts": "Expected over real error, from new starts",
    "width_of_kicks": "Expected over real error, after a localised perturbation",
    "amplitude_error": "Error in the amplitude of a long run",
    "strouhal_error": "Error in the frequency of a long run",
    "eigenvalue": "Growth rate and angular frequency at the base flow",
    "valid_time_test": "Valid time, held out",
    "valid_time_train": "Valid time, on training data",
    "bounded_fraction": "Share of long runs that stay bounded",
    "wasserstein": "Distance between densities",
    "energy_ratio": "Energy, relative to that of the flow",
    "lyapunov": "Lyapunov exponent",
    "lyapunov_of_runs": "Lyapunov exponent, as the median of all runs",
    "lyapunov_of_runs_error": "Standard error of that median",
    "correlation_dimension": "Correlation dimension",
    "safeguard_effect": "Change in any metric without the safeguard",
    "certified_radius": "Radius that no forecast leaves",
    "far_starts_bounded": "Share of runs from distant starts that return",
    "ms_per_time_unit": "Milliseconds per time unit",
    "sweep_points": "Held-out points at which the settled state is compared",
    "sweep_strouhal_error": "Largest error in the settled Strouhal number",
    "sweep_drag_error": "Largest error in the settled mean drag",
    "sweep_lift_error": "Largest error in the settled mean lift, relative to the mean force",
    "frequency": "Frequency",
    "amplitude": "Amplitude of the coordinates",
    "modes": "POD modes",
    "energy_share": "Their share of the energy",
    "singular_value_share": "Their share of the singular values",
    "steady_drag": "Drag of the base flow",
    "strouhal": "Strouhal number",
    "period": "Period",
    "is_periodic": "Whether the forces are periodic",
    "time_step": "Time step",
    "peak_drag": "Largest drag",
    "peak_drag_time": "Time of the largest drag",
    "peak_lift": "Largest lift",
    "peak_lift_time": "Time of the largest lift",
    "mean_drag": "Mean drag",
    "mean_lift": "Mean lift",
    "drag_deviation": "Standard deviation of the drag",
    "lift_deviation": "Standard deviation of the lift",
    "mean_side": "Mean side force",
    "side_deviation": "Standard deviation of the side force",
    "peak_side": "Largest side force",
    "peak_side_time": "Time of the largest side force",
    "pressures": "Last pressure at each probe",
    "pressure_difference": "First probe minus the last",
    "forecast_duration": "Duration of the held-out forecasts",
    "input_error": "Error in coordinates, under new inputs",
    "sensor_error": "Error of the forecast sensors, relative to their standard deviation",
    "estimate_error": "Error in coordinates, estimated from noisy sensors",
    "cost": "Cost",
    "drag": "Mean drag",
    "energy": "Energy of the fluctuations",
    "input_rms": "Root mean square of the inputs about their rest values",
    "constant_input": "The best constant input",
    "drag_reduction": "Share of the drag that the controller removes",
    "excess_drag_removed": "Share of the drag above the base flow's that is removed",
    "simulated_time": "Simulated time used for the model and the controller, in units of L / U",
    "round": "The round whose controller was kept",
    "round_costs": "Cost of each round's controller, on the runs used for selection",
    "confirmed": "Whether the controller lowered the cost, and so was stored",
}
_RUNS = {
    "noisy": "with noise on the sensors",
    "uncontrolled": "without control",
    "constant": "with the best constant input",
}
_PATTERNS = {
    r"median_distance_at_(.+)": r"Distance in coordinates at t = \1",
    r"wins_to_(.+)": r"Runs closer than Galerkin's up to t = \1",
}


def in_words(key: str) -> str:
    """Return the label of a key of metrics.json, or the key itself if it has none."""
    if key.startswith("worst_"):
        return f"{in_words(key.removeprefix('worst_'))}: the worst run"
    if key.startswith("mesh_error."):
        return f"{in_words(key.removeprefix('mesh_error.'))}: relative error from the mesh"
    role, _, rest = key.partition("_")
    if role in _RUNS and key not in _NAMES:
        return f"{in_words(rest)}, {_RUNS[role]}"
    for pattern, words in _PATTERNS.items():
        if match := re.fullmatch(pattern, key):
            return match.expand(words)
    return _NAMES.get(key, key)

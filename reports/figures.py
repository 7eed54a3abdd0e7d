"""Plot the curves of a report.

`curves` is the content of evaluation.h5 or a part of it, and `stored` is the trained model.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm

from ..analysis.skill import conditions_of
from ..closure.model.model_file import ModelFile
from ..core.arrays import Array
from ..core.artefacts import Tree
from ..core.wording import assignments
from ..rom.basis import PodBasis
from .plotting import STYLES, Drawing, add_periods, panels

_MODELS = ("galerkin", "cdrom")


def _runs(curves: Tree, name: str) -> dict[str, Array]:
    """Return the true coordinates and both forecasts.

    A forecast is NaN after it grows too large.
    """
    truth = curves["cdrom"][name]["truth"]
    runs = {"truth": truth} | {model: curves[model][name]["forecast"] for model in _MODELS}
    near = {
        k: (np.abs(a) < 2.5 * np.abs(truth).max()).all(axis=1).cumprod() for k, a in runs.items()
    }
    return {key: np.where(near[key][:, None], states, np.nan) for key, states in runs.items()}


def spectrum(basis: PodBasis) -> Drawing:
    """Plot the singular values of the POD, and their cumulative shares."""
    values = basis.spectrum[basis.spectrum > 1e-6 * basis.spectrum[0]]
    figure, (left, right) = panels(1, 2, 3.2)
    index = np.arange(1, len(values) + 1)
    left.loglog(index, values, ".", color="black", markersize=4)
    left.set(xlabel="Mode", ylabel="Singular value")
    for power, label in ((2, "Energy"), (1, "Singular values")):
        right.semilogx(index, np.cumsum(values**power) / np.sum(values**power), label=label)
    right.set(xlabel="Modes", ylabel="Share held")
    right.legend()
    for axis in (left, right):
        axis.axvline(basis.pod_rank, color="0.6", linestyle=":")
    caption = (
        "This is the POD of the record, from at most a few thousand snapshots. The model uses the "
        "modes up to the dotted line, besides any shift mode and any modes from the runs."
    )
    return Drawing("Spectrum", caption, figure)


def portraits(title: str, curves: Tree, name: str, stored: ModelFile, basis: PodBasis) -> Drawing:
    """Plot phase portraits of the run `name`, and the size of the closure term along it."""
    ours, rank = curves["cdrom"][name], stored.dynamics.rank
    second, third = min(1, rank - 1), basis.rank - 1
    last = "Shift mode" if basis.rank > basis.pod_rank else f"a{third + 1}"
    figure, axes = panels(2, 2, 6.5, width_ratios=[1, 2])
    for key, states in _runs(curves, name).items():
        axes[0].plot(states[:, 0], states[:, second], **STYLES[key])
        axes[1].plot(ours["times"], states[:, third], **STYLES[key])
        axes[2].plot(states[:, 0], states[:, third], **STYLES[key])
    conditions, model = conditions_of(ours), stored.neural_dynamics.galerkin
    correction = stored.neural_dynamics.correction(ours["z"], conditions)
    inputs = conditions[:, len(model.powers) :][:, : len(model.inputs)]
    galerkin = model.rhs(np.hstack([ours["forecast"], inputs]), ours["parameters"])
    for key, term, label in (
        ("galerkin", galerkin, "Galerkin terms"),
        ("cdrom", correction, "Correction R"),
    ):
        size = np.linalg.norm(term, axis=1)
        axes[3].semilogy(ours["times"], size, **STYLES[key] | {"label": label})
    labels = [("a1", f"a{second + 1}"), ("t", last), ("a1", last), ("t", "Norm along the forecast")]
    for axis, (x, y) in zip(axes, labels):
        axis.set(xlabel=x, ylabel=y)
    axes[1].legend()
    axes[3].legend()
    values = dict(zip(stored.dynamics.parameter_names, ours["parameters"]))
    where = f" at {assignments(values)}" if values else ""
    return Drawing(
        title,
        f"This is one free run of each model{where}, with the size of the correction.",
        figure,
    )


def forces(curve: Tree, stored: ModelFile, period: float | None) -> Drawing:
    """Plot the simulated and the forecast drag and lift of one run."""
    figure, axes = panels(1, 2, 3)
    found = stored.outputs.along(stored.dynamics, curve["z"], conditions_of(curve))
    for axis, name in zip(axes, ("drag", "lift")):
        axis.plot(curve["times"], curve["signals"][name], **STYLES["truth"])
        axis.plot(curve["times"], found[name], **STYLES["cdrom"])
        axis.set(xlabel="Time", ylabel=f"{name.capitalize()} coefficient")
        add_periods(axis, period)
    axes[0].legend()
    return Drawing(
        "Forces",
        "They are predicted from the forecast state alone, in the first held-out run.",
        figure,
    )


def expected_errors(curves: Tree, period: float | None) -> Drawing:
    """Plot the error of each held-out forecast over time, against the expected errors."""
    titles = {"starts": "Held-out starts", "kicks": "Held-out localised perturbations"}
    figure, axes = panels(1, len(curves), 3.2, sharey=True)
    for axis, (kind, each) in zip(axes, curves.items()):
        times, apart = each["times"][1:], each["apart"][:, 1:]
        axis.semilogy(times, apart.T, color=STYLES["cdrom"]["color"], linewidth=0.5, alpha=0.7)
        expected = np.quantile(each["expected"][:, 1:], [0, 0.5, 1], axis=0)
        axis.fill_between(times, expected[0], expected[2], color="0.85", label="Expected: range")
        axis.semilogy(times, expected[1], color="black", label="Expected: median")
        axis.set(title=titles[kind], xlabel="Time since the start")
        add_periods(axis, period)
    axes[0].set_ylabel("Distance in coordinates")
    axes[0].legend(loc="lower right")
    caption = (
        "Each blue line is one forecast's error. Each forecast has an expected error of its own."
    )
    return Drawing("Actual and expected errors", caption, figure)


def trajectories(curves: Tree) -> Drawing:
    """Plot one forecast of a chaotic flow, and the growth of the median error."""
    runs, times = _runs(curves, "chaos"), curves["cdrom"]["chaos"]["times"]
    shown = range(0, min(runs["truth"].shape[1], 5), 2)
    figure, axes = panels(len(shown) + 1, 1, 7.5, sharex=True)
    for axis, mode in zip(axes, shown):
        for key, states in runs.items():
            axis.plot(times, states[:, mode], **STYLES[key])
        axis.set_ylabel(f"a{mode + 1}")
    for name in _MODELS:
        axes[-1].plot(times, np.minimum(curves[name]["chaos"]["growth"], 10), **STYLES[name])
    axes[-1].axhline(0.5, color="0.6", linestyle=":")
    axes[-1].set(xlabel="Time since the start", ylabel="Median distance / rms", ylim=(0, 2))
    axes[0].legend(ncols=3)
    caption = "The upper panels show the first held-out run, and the last shows the error of all."
    return Drawing("Forecasts", caption, figure)


def densities(curves: Tree) -> Drawing:
    """Plot the probability density of each coordinate, in the simulation and in free runs."""
    data = curves["flow"]["states"][:, :15]
    figure, axes = panels(-(-data.shape[1] // 5), 5, 2.2 * -(-data.shape[1] // 5))
    samples = {"truth": data} | {name: curves[name]["chaos"].get("states") for name in _MODELS}
    for mode, axis in enumerate(axes):
        axis.set(visible=mode < data.shape[1], yscale="log", xlabel=f"a{mode + 1}")
        for name, states in samples.items():
            if states is not None and mode < data.shape[1]:
                density, edges = np.histogram(states[:, mode], 40, density=True)
                axis.plot((edges[1:] + edges[:-1]) / 2, density, **STYLES[name])
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    caption = "Long free runs are compared with the simulation. A model that diverges is left out."
    return Drawing("Densities", caption, figure)


def invariants(curves: Tree) -> Drawing:
    """Plot the fits that give the Lyapunov exponent and the correlation dimension."""
    figure, axes = panels(1, 2, 3.4)
    sources = {"truth": curves["flow"]} | {name: curves[name]["chaos"] for name in _MODELS}
    labels = {
        "lyapunov": ("Lyapunov exponent", "Time", "Mean log distance of neighbours"),
        "correlation_dimension": ("Correlation dimension", "log r", "log C(r)"),
    }
    for axis, (key, (title, x, y)) in zip(axes, labels.items()):
        for name, source in sources.items():
            if slope := source.get(key):
                style: dict[str, Any] = STYLES[name]
                axis.plot(
                    slope["x"],
                    slope["y"],
                    **style | {"label": f"{style['label']}: {slope['value']:.3g}"},
                )
                axis.plot(
                    slope["x"][slope["fitted"]],
                    slope["y"][slope["fitted"]],
                    ".",
                    color=style["color"],
                )
        axis.set(title=title, xlabel=x, ylabel=y)
        axis.legend()
    caption = "Dots mark the fitted part. One free run is drawn; the table has the median of five."
    return Drawing("The attractor", caption, figure)


def distances(curves: Tree) -> Drawing:
    """Plot the error of the Kuramoto-Sivashinsky forecasts against the time and nu."""
    figure, axes = panels(1, 3, 3.6)
    for axis, name in zip(axes, _MODELS):
        each = curves[name]["distances"]
        nu, apart = each["parameters"][:, 0], np.clip(each["apart"], 1e-3, 10)
        image = axis.pcolormesh(each["times"], nu, apart, norm=LogNorm(1e-3, 10), rasterized=True)
        axis.set(title=STYLES[name]["label"], xlabel="t", ylabel="nu")
        axes[2].semilogy(each["times"], np.median(apart, axis=0), **STYLES[name])
    figure.colorbar(image, ax=axes[1], label="Distance")
    axes[2].set(title="Median over nu", xlabel="t")
    axes[2].legend()
    return Drawing(
        "Error", "This is the distance to the projected simulation, at held-out nu.", figure
    )


def training(stored: ModelFile) -> Drawing:
    """Plot the losses during training, and the time scales of the memory."""
    figure, (left, right) = panels(1, 2, 3.2, width_ratios=[2, 1])
    losses, validations = stored.record["losses"], stored.record["validations"]
    left.semilogy(losses[:, 1], color="0.75", linewidth=0.5, label="Batch")
    for column, label in ((1, "Fixed training windows"), (2, "Validation windows")):
        left.semilogy(validations[:, 0], validations[:, column], label=label)
    for change in np.flatnonzero(np.diff(losses[:, 0])):
        left.axvline(change, color="0.6", linestyle=":")
    left.axvline(stored.record["iteration"], color="black", label="Model kept")
    left.set(xlabel="Iteration", ylabel="Mean squared error")
    left.legend(fontsize="small")
    right.plot(np.sort(1 / stored.dynamics.rates), ".", color="black")
    right.set(xlabel="Memory", ylabel="Time scale 1 / lambda")
    return Drawing("Training", "The horizon grows at each dotted line.", figure)


def timings(seconds: Mapping[str, float]) -> Drawing:
    """Draw a bar for the CPU seconds that each job took."""
    figure, (axis,) = panels(1, 1, 0.8 + 0.22 * len(seconds))
    axis.bar_label(axis.barh(list(seconds), list(seconds.values())), fmt=" %.0f s")
    axis.invert_yaxis()
    axis.set(xlabel="CPU seconds")
    axis.margins(x=0.08, y=0.02)
    caption = f"The jobs took {sum(seconds.values()) / 60:.1f} minutes of CPU time in all."
    return Drawing("Time per stage", caption, figure)

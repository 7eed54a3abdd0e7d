"""Plot results over the range of a model's parameters."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize

from ..core.arrays import Array
from ..core.artefacts import Tree
from ..core.wording import assignments, percent
from .names import in_words
from .plotting import Drawing, panels

_MOST_PAIRS = 6


def error_map(names: list[str], curves: Tree) -> Drawing:
    """Plot the field error at each held-out point, for pairs of parameters or along a single one.

    `curves` holds the `parameters` and the `errors` of the held-out runs, and the `trained` points.
    """
    points, runs = np.unique(curves["parameters"], axis=0, return_inverse=True)
    errors = np.clip(np.nan_to_num(curves["errors"], nan=10), 1e-6, 10)
    if len(names) == 1:
        figure, (axis,) = panels(1, 1, 3.2)
        axis.semilogy(curves["parameters"][:, 0], errors, "o")
        for value in curves["trained"][:, 0]:
            axis.axvline(value, color="0.8", linewidth=0.8, zorder=0)
        axis.set_ylabel("Field error")
        _label(axis, names[0])
        caption = "Each dot is a held-out run. The lines mark the values that were trained on."
        return Drawing("The error over the range", caption, figure)
    worst = np.array([errors[runs.ravel() == index].max() for index in range(len(points))])
    pairs = list(combinations(range(len(names)), 2))[:_MOST_PAIRS]
    rows = -(-len(pairs) // 3)
    figure, axes = panels(rows, min(len(pairs), 3), 3.4 * rows)
    norm = LogNorm(worst.min(), 1.01 * worst.max())
    for axis, (i, j) in zip(axes, pairs):
        axis.plot(*curves["trained"][:, [i, j]].T, "+", color="0.6")
        dots = axis.scatter(*points[:, [i, j]].T, 110, worst, norm=norm, edgecolors="k", zorder=3)
        _label(axis, names[i], names[j])
    bar = figure.colorbar(dots, ax=axes, label="Field error")
    ticks = np.geomspace(worst.min(), worst.max(), 5)
    bar.set_ticks(ticks.tolist(), labels=[percent(each) for each in ticks])
    bar.minorticks_off()
    caption = (
        "Each dot is a held-out point, coloured by the error of its worst run. The crosses are "
        "the points that were trained on."
    )
    return Drawing("The error over the range", caption, figure)


def sweep_figure(columns: Mapping[str, Array], axes: Mapping[str, Array], first: int) -> Drawing:
    """Plot four columns of a sweep, from the `first`, against the parameter with the most values.

    `axes` has the values of each parameter, of which the rows are all combinations. A second
    parameter gives the colours, and any others are shown at their middle values.
    """
    shape, names = [len(each) for each in axes.values()], list(axes)
    along, *others = sorted(range(len(shape)), key=lambda index: -shape[index])
    coloured = others.pop(0) if others and shape[others[0]] > 1 else None
    chosen = tuple(shape[n] // 2 if n in others else slice(None) for n in range(len(shape)))

    def curves(values: Array) -> Array:
        part = np.reshape(values, shape)[chosen]
        return np.atleast_2d(part.T if coloured is not None and along < coloured else part)

    keys = [key for key in list(columns)[first : first + 4] if key != "settled"]
    figure, plots = panels(len(keys) // 2, 2, 1.6 * len(keys), sharex=True)
    levels = np.zeros(1) if coloured is None else axes[names[coloured]]
    colours, x = ScalarMappable(Normalize(levels.min(), levels.max())), axes[names[along]]
    for plot, key in zip(plots, keys):
        values = curves(columns[key])
        if key in ("strouhal", "frequency"):  # a steady flow has none
            values = np.where(values > 0, values, np.nan)
        for colour, row, is_settled in zip(
            colours.to_rgba(levels), values, curves(columns["settled"])
        ):
            plot.plot(x, row, ".-" if len(x) < 30 else "-", color=colour)
            plot.plot(x[~is_settled], row[~is_settled], "x", color="red")
        plot.set_ylabel(in_words(key))
    for plot in plots[-2:]:
        _label(plot, names[along])
    if coloured is not None:
        figure.colorbar(colours, ax=plots).set_label(names[coloured], parse_math=False)
    fixed = {names[n]: float(axes[names[n]][shape[n] // 2]) for n in others}
    title = f"At {assignments(fixed)}. " if fixed else ""
    if not columns[keys[0]].all():
        title += "A steady flow has no frequency. "
    title += "" if columns["settled"].all() else "A red cross marks a run that has not settled."
    figure.suptitle(title, parse_math=False)
    return Drawing("Sweep", "", figure)


def _label(axis: Any, x: str, y: str = "") -> None:
    """Name the axes. A user's names are text, never formulas."""
    axis.set_xlabel(x, parse_math=False)
    if y:
        axis.set_ylabel(y, parse_math=False)

"""Draw the mesh, the modes and other fields in space."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection

from ..core.arrays import Array
from ..core.artefacts import Tree
from ..datasets.case_basis import CaseBasis
from ..meshes.mesh import Mesh
from ..meshes.quadrature import vorticity
from .plotting import IN_COLOUR, STYLES, Drawing, panels
from .raster import QUARTERS


def mesh(grid: Mesh) -> Drawing:
    """Draw the mesh, with each boundary in its own colour."""
    figure, (axis,) = panels(1, 1, _height(grid, 1))
    axis.triplot(*grid.points.T, grid.cells[:, :3], color="0.6", linewidth=0.3)
    lines = [
        axis.add_collection(LineCollection(list(grid.points[edges[:, [0, 2, 1]]]), color=f"C{i}"))
        for i, edges in enumerate(grid.boundaries.values())
    ]
    legend = figure.legend(lines, list(grid.boundaries), loc="outside right upper")
    for text in legend.get_texts():
        text.set_parse_math(False)  # the user's names are text, never formulas
    axis.set(aspect="equal", xlabel="x", ylabel="y")
    names = ", ".join(grid.boundaries)
    return Drawing("Mesh", f"It has {len(grid.cells):,} cells and the boundaries {names}.", figure)


def modes(basis: CaseBasis) -> Drawing:
    """Draw the vorticity of the mean flow and of the first modes."""
    fields = {"Mean": basis.mean}
    for index, mode in enumerate(basis.modes[: min(basis.rank, 11)], start=1):
        fields[f"Mode {index}" if index <= basis.pod_rank else "Shift mode"] = mode
    figure = vorticities(basis.mesh, fields, 2 if len(fields) <= 4 else 3)
    return Drawing("Modes", "Each vorticity has its own scale. Red is anticlockwise.", figure)


def space_time(basis: CaseBasis, curves: Tree) -> Drawing:
    """Draw space-time diagrams of the Kuramoto-Sivashinsky simulation and of both forecasts."""
    ours = curves["cdrom"]["distances"]
    figure, axes = panels(2, 3, 5.5, sharex=True, sharey=True)
    extent = (0, ours["times"][-1], 0, basis.space.points[-1, 0])
    for row, shown in enumerate(ours["shown"]):
        runs = {"truth": ours["truths"][row]}
        runs |= {
            name: curves[name]["distances"]["forecasts"][row] for name in ("galerkin", "cdrom")
        }
        fields = {name: basis.expand(states) for name, states in runs.items()}
        limit = np.abs(fields["truth"]).max()
        for axis, (name, field) in zip(axes[3 * row :], fields.items()):
            look = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "origin": "lower"}
            image = axis.imshow(
                np.clip(field.T, -limit, limit), extent=extent, aspect="auto", **look
            )
            axis.set_title(f"{STYLES[name]['label']}, nu = {ours['parameters'][shown, 0]:.3f}")
        figure.colorbar(image, ax=axes[3 * row : 3 * row + 3], label="u")
    figure.supxlabel("t")
    figure.supylabel("x")
    return Drawing("Space and time", "This is u at the lowest and the median held-out nu.", figure)


def _height(grid: Mesh, columns: int) -> float:
    width, height = np.ptp(grid.points, axis=0)
    return float(np.clip((10.5 / columns - 1) * height / width, 1, 7 / columns)) + 0.7


def vorticities(grid: Mesh, fields: dict[str, Array], columns: int, shared: bool = False) -> Any:
    """Return a figure with the vorticity of each field, under its name.

    Each has its own colour scale, or with `shared`, the scale of the first.
    """
    rows = -(-len(fields) // columns)
    figure, axes = panels(rows, columns, rows * _height(grid, columns), sharex=True, sharey=True)
    triangles = grid.cells[:, QUARTERS].reshape(-1, 3)
    limit = 0.0
    for axis, (title, field) in zip(axes, fields.items()):
        values = np.nan_to_num(vorticity(grid, field))
        if not (shared and limit):
            limit = float(np.quantile(np.abs(values), IN_COLOUR))
        look = {"shading": "gouraud", "cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
        image = axis.tripcolor(*grid.points.T, triangles, np.clip(values, -limit, limit), **look)
        figure.colorbar(image, cax=axis.inset_axes((1.02, 0, 0.03, 1)), label="Vorticity")
        axis.set(title=title, aspect="equal", xlabel="x", ylabel="y", facecolor="0.3")
        axis.label_outer()
        axis.margins(0)
    for axis in axes[len(fields) :]:
        axis.set_visible(False)
    return figure

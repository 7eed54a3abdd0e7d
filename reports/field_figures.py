"""Draw the mesh, the modes and other fields in space."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection

from ..core.arrays import Array
from ..core.artefacts import Tree
from ..datasets.case_basis import CaseBasis
from ..meshes.mesh import Mesh
from ..meshes.quadrature import vorticity
from ..meshes.simplex import facet_nodes
from .plotting import IN_COLOUR, STYLES, Drawing, panels
from .sections import Section, level_set, strongest_axes
from .vortices import vortices


def mesh(grid: Mesh, field: Array) -> Drawing:
    """Draw the mesh, with each boundary in its own colour.

    A 3-D mesh is cut by the plane in which a velocity has the most vorticity.
    """
    section = Section.through(grid, vorticity(grid, field))
    figure, (axis,) = panels(1, 1, _height(section, 1))

    def outlines(simplices: Array, in_plane: list[int]) -> list[Array]:
        if section.level is None:
            return list(grid.points[simplices[:, in_plane]])
        heights = grid.points[:, section.normal] - section.level
        sampling, segments = level_set(simplices[:, :3], heights)
        return list((sampling @ np.delete(grid.points, section.normal, axis=1))[segments])

    facets = grid.cells[:, facet_nodes(grid.dimension)].reshape(-1, 3 * grid.dimension - 3)
    axis.add_collection(LineCollection(outlines(facets, [0, 1]), color="0.6", linewidth=0.3))
    lines = [
        axis.add_collection(LineCollection(outlines(each, [0, 2, 1]), color=f"C{i}"))
        for i, each in enumerate(grid.boundaries.values())
    ]
    axis.autoscale()
    legend = figure.legend(lines, list(grid.boundaries), loc="outside right upper")
    for text in legend.get_texts():
        text.set_parse_math(False)  # the user's names are text, never formulas
    axis.set(aspect="equal", **section.labels)
    names = ", ".join(grid.boundaries)
    caption = f"It has {len(grid.cells):,} cells and the boundaries {names}.{section.place}"
    return Drawing("Mesh", caption, figure)


def modes(basis: CaseBasis) -> Drawing:
    """Draw the vorticity of the mean flow and of the first modes."""
    fields = {"Mean": basis.mean}
    for index, mode in enumerate(basis.modes[: min(basis.rank, 11)], start=1):
        fields[f"Mode {index}" if index <= basis.pod_rank else "Shift mode"] = mode
    section = Section.through(basis.mesh, vorticity(basis.mesh, basis.modes[0]))
    figure = vorticities(basis.mesh, section, fields, 2 if len(fields) <= 4 else 3)
    caption = f"Each vorticity has its own scale. Red is anticlockwise.{section.place}"
    return Drawing("Modes", caption, figure)


def flow(grid: Mesh, field: Array, title: str, what: str) -> list[Drawing]:
    """Draw the vorticity of one velocity. In 3-D, draw it in two planes, and add its vortices."""
    drawings, curl = [], vorticity(grid, field)
    for normal in strongest_axes(grid, curl):
        section = Section.through(grid, curl, normal)
        caption = f"This is the vorticity {what}. Red is anticlockwise.{section.place}"
        drawings.append(Drawing("The flow", caption, vorticities(grid, section, {title: field}, 1)))
    return drawings + vortices(grid, field, what)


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


def _height(section: Section, columns: int) -> float:
    width, height = np.ptp(section.points, axis=0)
    return float(np.clip((10.5 / columns - 1) * height / width, 1, 7 / columns)) + 0.7


def vorticities(
    grid: Mesh, section: Section, fields: dict[str, Array], columns: int, shared: bool = False
) -> Any:
    """Return a figure with the vorticity of each field in a section, under its name.

    Each has its own colour scale, or with `shared`, the scale of the first.
    """
    rows = -(-len(fields) // columns)
    figure, axes = panels(rows, columns, rows * _height(section, columns), sharex=True, sharey=True)
    limit = 0.0
    for axis, (title, field) in zip(axes, fields.items()):
        values = section.turning(vorticity(grid, field))
        if not (shared and limit):
            limit = float(np.quantile(np.abs(values), IN_COLOUR))
        look = {"shading": "gouraud", "cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
        image = axis.tripcolor(
            *section.points.T, section.triangles, np.clip(values, -limit, limit), **look
        )
        figure.colorbar(image, cax=axis.inset_axes((1.02, 0, 0.03, 1)), label="Vorticity")
        axis.set(title=title, aspect="equal", facecolor="0.3", **section.labels)
        axis.label_outer()
        axis.margins(0)
    for axis in axes[len(fields) :]:
        axis.set_visible(False)
    return figure

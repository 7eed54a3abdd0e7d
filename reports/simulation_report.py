"""Build the summary and the report of a simulation that is not reduced."""

from collections.abc import Mapping

import numpy as np

from ..core.arrays import Array
from ..core.artefacts import Tree
from ..meshes.mesh import Mesh
from ..solvers.sensors import FORCES
from . import field_figures
from .mesh_summary import disagreement, mesh_advice, mesh_errors
from .plotting import STYLES, Drawing, add_periods, panels
from .report import flow_table, render
from .set_up import SetUp
from .summary import about_flow


def summarise_simulation(flow: Tree, check: Tree) -> list[str]:
    """Return the paragraphs of the summary, from metrics.json's `flow` and mesh_check.json."""
    of_mesh = [*mesh_errors(check), *mesh_advice(check)]
    if not check:
        of_mesh = ["The mesh was not checked. To estimate its error, set mesh.check: true."]
    paragraphs = [disagreement(check), list(about_flow(flow)), of_mesh]
    return [" ".join(sentences) for sentences in paragraphs if sentences]


def simulation_page(
    title: str,
    set_up: SetUp,
    mesh: Mesh,
    record: Tree,
    flow: Tree,
    reference: Tree,
    summary: list[str],
) -> str:
    """Return the HTML page. `record` is the content of the simulation's file."""
    signals = dict(zip(record["names"], record["signals"][:, 0].T))
    opening = [_force_histories(record["times"], signals, flow)]
    last = np.zeros(mesh.points.size)
    if "velocity" in record:
        last, time = record["velocity"][-1, 0], f"t = {record['times'][-1]:.4g}"
        opening += field_figures.flow(mesh, last, time, "at the end of the simulation")
    tables = [*set_up.tables(mesh, flow), flow_table(flow, reference).without_empty_columns()]
    return render(title, tables, [field_figures.mesh(mesh, last)], summary, opening=opening)


def _force_histories(times: Array, signals: Mapping[str, Array], flow: Tree) -> Drawing:
    forces = [force for force in FORCES if force in signals]
    figure, axes = panels(len(forces), 1, 2.5 * len(forces), sharex=True)
    walls = list(flow["forces"]) if len(flow["forces"]) > 1 else []
    for axis, force in zip(axes, forces):
        lines = axis.plot(times, signals[force], **STYLES["truth"])
        lines += [axis.plot(times, signals[f"{wall}.{force}"], linewidth=1)[0] for wall in walls]
        axis.set(ylabel=f"{force.capitalize()} coefficient")
    legend = figure.legend(lines, ["All walls", *walls], loc="outside right upper")
    for text in legend.get_texts():
        text.set_parse_math(False)  # the user's names are text, never formulas
    axes[-1].set(xlabel="Time")
    add_periods(axes[0], flow.get("period"))
    return Drawing("Forces", "forces.csv has these values.", figure)

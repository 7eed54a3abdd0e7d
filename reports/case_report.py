"""The report of a simulated case: which figures it has, and in which order."""

from collections.abc import Mapping

from ..closure.model.model_file import ModelFile
from ..core.artefacts import Tree
from ..datasets.case_basis import CaseBasis
from . import control_figures, field_figures, figures
from .animation import animate
from .family_figures import error_map
from .plotting import Drawing
from .report import Table, render
from .rounds import rounds_figure, rounds_table


def case_page(
    title: str,
    basis: CaseBasis,
    stored: ModelFile,
    metrics: Tree,
    tables: list[Table],
    curves: Tree,
    summary: list[str],
    seconds: Mapping[str, float],
) -> str:
    """Return the HTML page. `metrics` and `curves` are those of metrics.json and evaluation.h5."""
    typical = curves["cdrom"].get("forecasts", {}).get("starts", {}).get("typical")
    of_control = []
    if control := curves.get("control"):
        inputs, steady_drag = stored.dynamics.input_names, metrics["control"].get("steady_drag")
        of_control = [
            control_figures.wakes(basis, control),
            control_figures.histories(control, inputs, steady_drag),
        ]
    period = metrics["flow"].get("period")
    drawings = [*_drawings(basis, curves, stored, period), figures.timings(seconds)]
    if accuracy := metrics.get("accuracy"):
        tables, drawings = [*tables, rounds_table(accuracy)], [rounds_figure(accuracy), *drawings]
    animation = animate(stored, typical, period) if typical else None
    return render(title, tables, drawings, summary, animation, of_control)


def _drawings(
    basis: CaseBasis, curves: Tree, stored: ModelFile, period: float | None
) -> list[Drawing]:
    """Draw the forecasts first, and then what they were made from."""
    ours, drawn = curves["cdrom"], []
    if "errors" in (starts := ours.get("forecasts", {}).get("starts", {})) and "trained" in starts:
        drawn.append(error_map(stored.dynamics.parameter_names, starts))
    if stored.has_error_bars:
        drawn.append(figures.expected_errors(ours["forecasts"], period))
    if stored.outputs.names and "test" in ours:
        drawn.append(figures.forces(ours["test"], stored, period))
    for name, title in (("test", "A held-out start"), ("transient", "Growth from the base flow")):
        if name in ours:
            drawn.append(figures.portraits(title, curves, name, stored, basis))
    if "chaos" in ours:
        drawn += [
            draw(curves) for draw in (figures.trajectories, figures.densities, figures.invariants)
        ]
    if "distances" in ours:
        drawn += [field_figures.space_time(basis, curves), figures.distances(curves)]
    if basis.space.mesh:
        last, mesh = basis.expand(basis.records[0].settled[-1]), basis.mesh
        if typical := starts.get("typical"):
            last = typical["velocity"][-1]
            mesh = stored.fields_at(typical["parameters"]).basis.space.mesh or mesh
        if basis.mesh.dimension == 3:  # in 2-D, the animation shows the whole flow
            what = "at the end of a held-out run" if typical else "that the POD modes hold"
            drawn += field_figures.flow(mesh, last, "Simulation", what)
        drawn += [field_figures.mesh(mesh, last), field_figures.modes(basis)]
    return [*drawn, figures.spectrum(basis), figures.training(stored)]

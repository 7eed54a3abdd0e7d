"""Draw the simulated flow with and without the feedback controller."""

from collections.abc import Sequence

from ..core.artefacts import Tree
from ..datasets.case_basis import CaseBasis
from ..meshes.quadrature import vorticity
from .field_figures import vorticities
from .plotting import STYLES, Drawing, panels
from .sections import Section

_LOOKS = {
    "uncontrolled": {"label": "Without control", "color": "0.6", "linewidth": 1.0},
    "law": STYLES["cdrom"] | {"label": "With the controller", "linewidth": 1.4},
}


def wakes(basis: CaseBasis, curves: Tree) -> Drawing:
    """Draw the final vorticity of a run with the controller and of one without it."""
    fields = {str(look["label"]): curves[name]["velocity"] for name, look in _LOOKS.items()}
    caption = (
        "This is the simulated vorticity at the end of the held-out run with the highest cost."
    )
    section = Section.through(basis.mesh, vorticity(basis.mesh, basis.modes[0]))
    figure = vorticities(basis.mesh, section, fields, 2, shared=True)
    return Drawing("The wake before and after", caption + section.place, figure)


def histories(curves: Tree, inputs: Sequence[str], steady_drag: float | None) -> Drawing:
    """Plot the drag, the lift and the inputs over time, with and without the controller."""
    figure, (drag, lift, acting) = panels(3, 1, 6, sharex=True)
    for name, look in _LOOKS.items():
        drag.plot(curves["times"], curves[name]["drag"], **look)
        lift.plot(curves["times"], curves[name]["lift"], **look)
    if steady_drag is not None:
        drag.axhline(steady_drag, color="black", linestyle=":", label="Steady flow")
    lines = acting.plot(curves["times"], curves["law"]["inputs"], linewidth=1.2)
    for text in acting.legend(lines, inputs, loc="upper right").get_texts():
        text.set_parse_math(False)  # the user's names are text, never formulas
    drag.set(ylabel="Drag coefficient")
    lift.set(ylabel="Lift coefficient")
    acting.set(xlabel="Time since the controller was switched on", ylabel="Input")
    drag.legend(loc="center right")
    return Drawing("The forces before and after", "These come from the same simulation.", figure)

"""Generate the manual's tables of settings from the docstrings of the settings classes.

`python -m cdrom.workflow.reference` rewrites both pages in place, below their marker lines.
"""

import inspect
import json
from pathlib import Path

from pydantic.fields import FieldInfo

from ..closure.settings import ClosureSettings, Cost, DecoderSettings, LawSettings, TrainingSettings
from ..core.settings import Settings
from ..meshes.geometry import Body, Geometry, Jet, Refinement
from ..solvers.boundaries import Boundary, Signal
from ..solvers.inputs import Input
from ..solvers.sensors import Sensor
from . import config

COMMON, ADVANCED = "configuration.md", "advanced-settings.md"
MARKER = "<!-- `python -m cdrom.workflow.reference` writes the rest of this page. -->\n"

# Each section, with the keys that most users need ("*" for all). Its other keys are advanced.
SECTIONS: dict[str, tuple[type[Settings], str]] = {
    "The case": (config.Sections, "goal reuse"),
    "`mesh`": (config.MeshSettings, "*"),
    "`mesh.geometry`": (Geometry, "*"),
    "`mesh.geometry.bodies.NAME`": (Body, "*"),
    "`mesh.geometry.bodies.NAME.jets.NAME`": (Jet, "*"),
    "`mesh.geometry.refinements`": (Refinement, "*"),
    "`flow`": (
        config.FlowSettings,
        "reynolds boundaries body_force inputs sensors reference_length reference_speed "
        "reference_area",
    ),
    "`flow.boundaries.NAME`": (
        Boundary,
        "type velocity profile angular_velocity flux input partner",
    ),
    "`flow.boundaries.NAME.signal`": (Signal, ""),
    "`flow.inputs.NAME`": (Input, "*"),
    "`flow.sensors.NAME`": (Sensor, "*"),
    "`accuracy`": (config.AccuracySettings, "*"),
    "`ks`": (config.KsSettings, ""),
    "`snapshots`": (config.SnapshotSettings, "source field settle duration spacing"),
    "`rom`": (config.RomSettings, "modes run_modes"),
    "`runs`": (config.RunSettings, "training validation test duration settle"),
    "`kicks`": (config.KickSettings, ""),
    "`kicks.region`": (config.Region, ""),
    "`closure`": (ClosureSettings, "memory corrector"),
    "`training`": (TrainingSettings, "seed device horizons iterations"),
    "`decoder`": (DecoderSettings, ""),
    "`control`": (config.ControlSettings, "rounds"),
    "`control.cost`": (Cost, "*"),
    "`control.law`": (LawSettings, ""),
    "`evaluation`": (config.EvaluationSettings, ""),
    "`resources`": (config.ResourceSettings, "flow_ranks rom_ranks training_threads"),
}


def reference(page: str) -> str:
    """Return the Markdown tables of the page `COMMON` or `ADVANCED`."""
    lines = []
    for title, (section, common) in SECTIONS.items():
        fields = {key: field for key, field in section.model_fields.items() if field.description}
        home = {
            key: COMMON if common == "*" or key in common.split() else ADVANCED for key in fields
        }
        if rows := [_row(key, fields[key]) for key in fields if home[key] == page]:
            lines += ["", f"### {title}", "", inspect.getdoc(section) or ""]
            if len(rows) < len(fields):
                lines.append(_link_to_other_page(page, title))
            lines += ["", "| Key | Default | Meaning |", "|---|---|---|", *rows]
    return "\n".join(lines) + "\n"


def regenerated(path: Path) -> str:
    """Return the text of a page, with up-to-date tables below its marker line."""
    introduction = path.read_text().partition(MARKER)[0]
    return introduction + MARKER + reference(path.name)


def _row(key: str, field: FieldInfo) -> str:
    if field.is_required():
        default = "required"
    else:
        default = "" if field.default is None else "`" + json.dumps(field.default).strip('"') + "`"
    return f"| `{key}` | {default} | {' '.join(str(field.description).split())} |"


def _link_to_other_page(page: str, title: str) -> str:
    kind, other = ("advanced", ADVANCED) if page == COMMON else ("common", COMMON)
    anchor = title.lower().strip("`").replace(".", "").replace(" ", "-")
    return f"See also the [{kind} keys]({other}#{anchor})."


if __name__ == "__main__":
    for name in (COMMON, ADVANCED):
        path = Path(__file__).parents[1] / "docs" / name
        path.write_text(regenerated(path))

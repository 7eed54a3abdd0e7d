"""Generate the manual's tables of settings from the docstrings of the settings classes.

`python -m cdrom.workflow.reference` rewrites the page in place, below its marker line.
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

PAGE = Path(__file__).parents[1] / "docs" / "settings.md"
MARKER = "<!-- `python -m cdrom.workflow.reference` writes the rest of this page. -->\n"

# Each section, with the keys that most users need ("*" for all). They come first, in bold.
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
    "`parameters.NAME`": (config.Parameter, "*"),
    "`sampling`": (config.SamplingSettings, "*"),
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


def reference() -> str:
    """Return the Markdown tables of all sections."""
    lines = []
    for title, (section, common) in SECTIONS.items():
        fields = {key: field for key, field in section.model_fields.items() if field.description}
        first = [key for key in fields if common == "*" or key in common.split()]
        lines += ["", f"## {title}", "", inspect.getdoc(section) or ""]
        lines += ["", "| Key | Default | Meaning |", "|---|---|---|"]
        lines += [_row(f"**`{key}`**", fields[key]) for key in first]
        lines += [_row(f"`{key}`", field) for key, field in fields.items() if key not in first]
    return "\n".join(lines) + "\n"


def regenerated() -> str:
    """Return the text of the page, with up-to-date tables below its marker line."""
    return PAGE.read_text().partition(MARKER)[0] + MARKER + reference()


def _row(label: str, field: FieldInfo) -> str:
    if field.is_required():
        default = "required"
    else:
        default = "" if field.default is None else "`" + json.dumps(field.default).strip('"') + "`"
    return f"| {label} | {default} | {' '.join(str(field.description).split())} |"


if __name__ == "__main__":
    PAGE.write_text(regenerated())

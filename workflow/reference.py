"""Prints the tables of settings in docs/configuration.md."""

import inspect
import json

from ..closure.settings import ClosureSettings, Cost, DecoderSettings, LawSettings, TrainingSettings
from ..core.settings import Settings
from ..meshes.geometry import Body, Geometry, Jet, Refinement
from ..solvers.boundaries import Boundary, Signal
from ..solvers.inputs import Input
from ..solvers.sensors import Sensor
from . import config

_SECTIONS: dict[str, type[Settings]] = {
    "The case": config.Sections,
    "`mesh`": config.MeshSettings,
    "`mesh.geometry`": Geometry,
    "`mesh.geometry.bodies.NAME`": Body,
    "`mesh.geometry.bodies.NAME.jets.NAME`": Jet,
    "`mesh.geometry.refinements`": Refinement,
    "`flow`": config.FlowSettings,
    "`flow.boundaries.NAME`": Boundary,
    "`flow.boundaries.NAME.signal`": Signal,
    "`flow.inputs.NAME`": Input,
    "`flow.sensors.NAME`": Sensor,
    "`ks`": config.KsSettings,
    "`snapshots`": config.SnapshotSettings,
    "`rom`": config.RomSettings,
    "`runs`": config.RunSettings,
    "`kicks`": config.KickSettings,
    "`kicks.region`": config.Region,
    "`closure`": ClosureSettings,
    "`training`": TrainingSettings,
    "`decoder`": DecoderSettings,
    "`control`": config.ControlSettings,
    "`control.cost`": Cost,
    "`control.law`": LawSettings,
    "`evaluation`": config.EvaluationSettings,
    "`resources`": config.ResourceSettings,
}


def reference() -> str:
    lines = []
    for title, section in _SECTIONS.items():
        lines += [
            f"### {title}",
            "",
            inspect.getdoc(section) or "",
            "",
            "| Key | Default | Meaning |",
            "|---|---|---|",
        ]
        for key, field in section.model_fields.items():
            if field.description:
                if field.is_required():
                    default = "required"
                else:
                    default = (
                        ""
                        if field.default is None
                        else "`" + json.dumps(field.default).strip('"') + "`"
                    )
                lines.append(f"| `{key}` | {default} | {' '.join(field.description.split())} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    print(reference(), end="")

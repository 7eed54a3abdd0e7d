"""Prints the tables of settings in docs/configuration.md."""

import json

from ..closure.settings import ClosureSettings, DecoderSettings, TrainingSettings
from ..core.settings import Settings
from ..meshes.geometry import Body, Geometry, Refinement
from ..solvers.boundaries import Boundary, Signal
from . import config

_SECTIONS: dict[str, type[Settings]] = {
    "The case": config.Sections,
    "`mesh`": config.MeshSettings,
    "`mesh.geometry`": Geometry,
    "`mesh.geometry.bodies.NAME`": Body,
    "`mesh.geometry.refinements`": Refinement,
    "`flow`": config.FlowSettings,
    "`flow.boundaries.NAME`": Boundary,
    "`flow.boundaries.NAME.signal`": Signal,
    "`ks`": config.KsSettings,
    "`snapshots`": config.SnapshotSettings,
    "`rom`": config.RomSettings,
    "`runs`": config.RunSettings,
    "`kicks`": config.KickSettings,
    "`kicks.region`": config.Region,
    "`closure`": ClosureSettings,
    "`training`": TrainingSettings,
    "`decoder`": DecoderSettings,
    "`evaluation`": config.EvaluationSettings,
    "`resources`": config.ResourceSettings,
}


def reference() -> str:
    lines = []
    for title, section in _SECTIONS.items():
        lines += [
            f"### {title}",
            "",
            section.__doc__ or "",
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

"""`cdrom info`: what a file is, in words."""

import json
from pathlib import Path
from typing import Any

import h5py
import yaml

from ..closure.model.model_file import ModelFile
from ..core import artefacts
from ..core.files import first_bytes
from ..readers.tables import read_table
from ..readers.yaml_files import read_yaml

# A file may hold thousands of arrays, such as the frames of a forecast.
_LISTED_ARRAYS = 40


def describe(path: Path) -> str:
    first_bytes(path)
    if path.suffix in (".html", ".xdmf"):
        return f"{path}: open it in {'a web browser' if path.suffix == '.html' else 'ParaView'}"
    if path.name == "summary.txt":
        return path.read_text("utf-8", "replace").strip()
    if path.suffix == ".json":
        facts = read_yaml(path)
    elif path.suffix in (".yaml", ".yml"):
        from ..workflow.loading import load_cases

        cases = load_cases([path], {})
        facts = {"cases": {name: case.model_dump(mode="json") for name, case in cases.items()}}
    elif path.suffix == ".h5" or artefacts.is_ours(path):
        facts = _artefact(path)
    else:
        table = read_table(path)
        facts = {
            "kind": "table",
            "rows": len(table.values),
            "columns": table.names or table.values.shape[1],
        }
        facts["time"] = table.values[[0, -1], 0].tolist()
    return yaml.safe_dump(
        facts, sort_keys=False, default_flow_style=None, allow_unicode=True
    ).strip()


def _artefact(path: Path) -> dict[str, Any]:
    arrays: dict[str, str] = {}

    def note(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and len(arrays) < _LISTED_ARRAYS:
            arrays[name] = " x ".join(map(str, item.shape)) or "scalar"

    with artefacts.opened(path, None) as file:
        kind, version, package, settings = (file.attrs[name] for name in artefacts.STAMP)
        file.visititems(note)
        facts = {"kind": kind, "format version": int(version), "written by": f"cdrom {package}"}
        settings = json.loads(settings)
    facts |= _model(ModelFile.read(path)) if kind == "model" else {"arrays": arrays}
    return facts | {"settings": settings.get("case", settings)}


def _model(stored: ModelFile) -> dict[str, Any]:
    dynamics = stored.dynamics
    scales = sorted(round(1 / rate, 3) for rate in dynamics.rates.tolist())
    return {
        "rank": dynamics.rank,
        "memory": len(scales),
        "memory time scales": scales[:1] + scales[-1:],
        "parameters": dict(zip(dynamics.galerkin.powers, dynamics.parameter_range.T.tolist())),
        "integrator": f"{dynamics.integrator}, step {dynamics.step:g}",
        "trusted radius (scaled)": round(dynamics.safeguard.trusted, 3),
        "certified radius (scaled)": round(dynamics.safeguard.certified, 3),
        "outputs": stored.outputs.names,
        "velocity fields": "mesh" in stored.fields.basis,
        "decoded fields": list(stored.fields.decoders),
        "expected error": stored.trust is not None,
    }

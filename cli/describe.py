"""Implement `cdrom info`, which describes the content of a file."""

import json
from pathlib import Path
from typing import Any

import h5py
import yaml

from ..closure.model.model_file import ModelFile
from ..core import artefacts
from ..core.files import first_bytes
from ..readers.snapshots.sources import holds_only_snapshots
from ..readers.trajectories import Timing
from ..readers.yaml_files import read_yaml
from ..reports.paraview import data_file
from .arguments import refuse_unused
from .describe_data import describe_data, describe_snapshots

# A file may hold thousands of arrays, such as the frames of a forecast.
_LISTED_ARRAYS = 40
# Formats that hold nothing but a mesh. A .geo script is left out, as reading it would run it.
_MESHES = (".msh", ".su2", ".med", ".mesh", ".vol", ".inp")


def describe(
    path: Path, timing: Timing = Timing(), field: str | None = None, modes: float | None = None
) -> str:
    """Return the text that `cdrom info` prints for a file."""
    suffix = path.suffix.lower()
    options = {"--time": timing.column, "--dt": timing.step, "--field": field, "--modes": modes}
    if not holds_only_snapshots(path):
        first_bytes(path)
    is_ours = suffix == ".xdmf" and not (field or modes) and artefacts.is_ours(data_file(path))
    is_text = suffix in (".html", ".json", ".yaml", ".yml") or path.name == "summary.txt"
    if is_ours or is_text or suffix in _MESHES or (path.is_file() and artefacts.is_ours(path)):
        refuse_unused(options, f"is for tables and snapshots, and {path} holds neither")
    if suffix == ".html":
        return f"{path}: open it in a web browser"
    if is_ours:
        return f"{path}: open it in ParaView"
    if path.name == "summary.txt":
        return path.read_text("utf-8", "replace").strip()
    if field or holds_only_snapshots(path):
        facts = describe_snapshots(path, timing, field, modes)
    elif suffix == ".json":
        facts = read_yaml(path)
    elif suffix in (".yaml", ".yml"):
        facts = _settings(path)
    elif suffix in _MESHES:
        facts = _mesh(path)
    elif artefacts.is_ours(path):
        facts = _artefact(path)
    else:
        facts = describe_data(path, timing, modes)
    return yaml.safe_dump(
        facts, sort_keys=False, default_flow_style=None, allow_unicode=True
    ).strip()


def _settings(path: Path) -> dict[str, Any]:
    from ..workflow.loading import load_cases

    if (content := read_yaml(path)) and content.keys() <= {"closure", "training", "decoder"}:
        return {"kind": "settings for fit"} | content
    cases = {name: case.model_dump(mode="json") for name, case in load_cases([path], {}).items()}
    for case in cases.values():
        case["flow"] |= {key: dict(case["flow"][key]) for key in ("inputs", "sensors")}
    return {"cases": cases}


def _mesh(path: Path) -> dict[str, Any]:
    from ..meshes.reading import read_tagged
    from ..meshes.tagged import ENTITIES, FACETS

    mesh, _ = read_tagged(path)
    axes = zip("xyz"[: mesh.dimension], mesh.points.T)
    facets, region = FACETS[mesh.dimension], ENTITIES[mesh.dimension]
    return {
        "kind": "mesh",
        "cells": sum(map(len, mesh.blocks)),
        **{name: [float(values.min()), float(values.max())] for name, values in axes},
        f"{facets} of each boundary": {group.key: len(group.members) for group in mesh.boundaries},
        f"cells of each {region}": {group.key: len(group.members) for group in mesh.regions},
    }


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
    scales = sorted(round(1 / rate, 3) for rate in dynamics.rates.tolist() if rate)
    return {
        "rank": dynamics.rank,
        "names": stored.names,
        "memory": len(dynamics.rates),
        "memory time scales": scales[:1] + scales[-1:],
        "parameters": dict(zip(dynamics.parameter_names, dynamics.parameter_range.T.tolist())),
        "inputs": dict(zip(dynamics.input_names, dynamics.input_range.T.tolist())),
        "sensors": stored.estimator.sensors.names if stored.estimator else [],
        "feedback law": stored.controller is not None,
        **dynamics.describe(),
        "outputs": stored.outputs.names,
        "velocity fields": bool(stored.fields and not stored.fields.basis.space.is_periodic_grid),
        "decoded fields": list(stored.decoders),
        "expected error": stored.has_error_bars,
    } | {key: stored.skill[key] for key in ("verdict", "warnings") if stored.skill.get(key)}

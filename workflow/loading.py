"""From case files, built-in cases and `--config` values to checked, complete cases."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from ..core.errors import CdromError
from ..core.files import first_bytes, read_text
from ..core.settings import suggest, validate
from .config import MAX_SAMPLES, Case

BUILT_IN = {path.stem: path for path in sorted((Path(__file__).parent / "cases").glob("*.yaml"))}

_REPLACED_WHOLE = {"boundaries", "bodies"}
# Defaults, in units of reference length over speed.
_TIMES: dict[str, dict[str, float]] = {
    "snapshots": {"duration": 60, "spacing": 0.1},
    "runs": {"transient": 160, "duration": 60, "long": 700, "history": 8},
    "evaluation": {"free_run": 1000},
}


class _Loader(yaml.SafeLoader):
    """Refuses repeated keys, and keeps a key such as `On` or `1` as the text it is."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                if key.value in seen:
                    problem = f"the key '{key.value}' appears twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
                key.tag = "tag:yaml.org,2002:str"
        return super().construct_mapping(node, deep)


def read_yaml(path: Path) -> dict[str, Any]:
    try:
        content = yaml.load(read_text(path).replace("\xa0", " "), _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = " (indent with spaces, not tabs)" if "'\\t'" in str(error.problem) else ""
        raise CdromError(f"{path}{line}: {error.problem}{hint}") from None
    except yaml.YAMLError as error:
        raise CdromError(f"{path}: {str(error).splitlines()[0]}") from None
    if not isinstance(content, dict):
        raise CdromError(f"{path} should hold a mapping of keys to values")
    return content


def load_cases(files: Sequence[Path], overrides: Mapping[str, Any]) -> dict[str, Case]:
    """The user's cases: those of the files in turn, then `overrides` on top."""
    entries: dict[str, Any] = {}
    for path in files:
        entries = merge(entries, _entries(read_yaml(path), path.resolve().parent, str(path)))
    if overrides:
        entries = merge(entries, _entries(overrides, Path.cwd(), "--config"))
    return {name: resolve(name, entry) for name, entry in entries.items()}


def _entries(content: Mapping[str, Any], folder: Path, source: str) -> dict[str, Any]:
    for key in content.keys() - {"cases"}:
        raise CdromError(f"{source}: unknown key '{key}' (every setting goes under cases: NAME:)")
    if not isinstance(cases := content.get("cases"), Mapping) or not cases:
        raise CdromError(f"{source}: cases should map at least one name to its settings")
    entries = {}
    for name, entry in cases.items():
        if not re.fullmatch(r"\w[\w.-]*", name := str(name)):
            raise CdromError(
                f"{source}: the case name {name!r} becomes a folder; use letters, digits, _ . and -"
            )
        if not isinstance(entry := entry or {}, Mapping):
            raise CdromError(f"{source}: cases.{name} should be a mapping of keys to values")
        mesh = entry.get("mesh")
        if isinstance(mesh, Mapping) and isinstance(mesh.get("file"), str):
            entry = merge(entry, {"mesh": {"file": str(folder / Path(mesh["file"]).expanduser())}})
        entries[name] = dict(entry)
    return entries


def merge(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        inherited = merged.get(key)
        if isinstance(inherited, Mapping) and isinstance(value, Mapping):
            if key == "mesh" and value.get("file"):  # a file takes the place of a geometry
                inherited = {}
            value = value if key in _REPLACED_WHOLE else merge(inherited, value)
        merged[key] = value
    return merged


def resolve(name: str, entry: Mapping[str, Any]) -> Case:
    """Inherit, check, and fill in the defaults that depend on other settings."""
    where = f"cases.{name}"
    flow = entry.get("flow")
    stands_alone = "mesh" in entry and isinstance(flow, Mapping) and "boundaries" in flow
    if name in BUILT_IN and "extends" not in entry and not stands_alone:
        entry = merge(read_yaml(BUILT_IN[name]), entry)
    given = _inherit(entry, where)
    if given.get("goal") == "simulation" or given.get("ks") is not None:
        given = merge({"snapshots": {"start": "stokes", "settle": 0}}, given)
    case = validate(Case, given, where)
    unit = case.flow.time_unit
    for section, defaults in _TIMES.items():
        missing = [key for key in defaults if getattr(getattr(case, section), key) is None]
        given = merge(given, {section: {key: round(defaults[key] * unit, 12) for key in missing}})
    case = validate(Case, given, where)
    if case.mesh.file:
        first_bytes(Path(case.mesh.file))
    _check_sizes(case, where)
    return case


def _inherit(entry: Mapping[str, Any], where: str) -> dict[str, Any]:
    own = {key: value for key, value in entry.items() if key != "extends" and value is not None}
    if (parent := entry.get("extends")) is None:
        return own
    if not isinstance(parent, str) or parent not in BUILT_IN:
        choices = suggest(str(parent), list(BUILT_IN))
        raise CdromError(f"{where}.extends: there is no built-in case '{parent}'{choices}")
    return merge(_inherit(read_yaml(BUILT_IN[parent]), where) | {"reference": {}}, own)


def _check_sizes(case: Case, where: str) -> None:
    record, runs = case.snapshots, case.runs
    assert record.spacing and record.duration and runs.duration and runs.history is not None
    samples = round(record.duration / record.spacing) + 1
    longest = max(record.duration, record.settle or 0, runs.long or 0, runs.duration)
    if longest / record.spacing > MAX_SAMPLES:
        raise CdromError(f"{where}: over {MAX_SAMPLES:,} samples in a run; raise snapshots.spacing")
    if case.goal != "model":
        return
    kept = int(samples * (1 - record.test_share))
    held = kept * (case.ks.training if case.ks else len(case.flow.reynolds)) - 1
    if (modes := max([case.rom.modes, *case.rom.comparison_modes])) > held:
        raise CdromError(
            f"{where}.rom.modes: {modes} modes are more than the snapshots hold ({max(held, 0)}); "
            "ask for fewer, or raise snapshots.duration"
        )
    parts = [kept * (1 - record.validation_share), kept * record.validation_share]
    if any(0 < part < 12 for part in [*parts, samples * record.test_share]):
        raise CdromError(f"{where}: a part of the record is too short; raise snapshots.duration")
    if not case.ks and (runs.training or runs.validation or runs.test or runs.long):
        shortest = min(runs.duration, runs.long or runs.duration, runs.transient or runs.duration)
        if shortest < runs.history + 8 * record.spacing:
            raise CdromError(
                f"{where}: runs.duration, runs.long and runs.transient should each be at least "
                "8 samples longer than runs.history"
            )
    closure, least = case.closure, max(int(case.rom.modes), 1) + case.rom.shift_mode
    if closure.identity and closure.memory and closure.memory < least:
        raise CdromError(
            f"{where}.closure.memory: {closure.memory} cannot hold the {least} coordinates; raise "
            "it, or set closure.identity: false"
        )

"""From case files, built-in cases and `--config` values to checked, complete cases."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..core.errors import CdromError
from ..core.settings import suggest, validate
from ..readers.yaml_files import read_yaml
from .config import Case
from .defaults import DEFAULT_SHARE, with_kick_counts, with_times
from .layout import Layout
from .sizes import check_sizes

BUILT_IN = {path.stem: path for path in sorted((Path(__file__).parent / "cases").glob("*.yaml"))}

_REPLACED_WHOLE = {"boundaries", "bodies", "inputs", "sensors"}
_PATHS = {"mesh": ("file", "tags"), "snapshots": ("source",)}


def load_cases(files: Sequence[Path], overrides: Mapping[str, Any]) -> dict[str, Case]:
    """The user's cases: those of the files in turn, then `overrides` on top."""
    entries: dict[str, Any] = {}
    for path in files:
        entries = merge(entries, _entries(read_yaml(path), path.resolve().parent, str(path)))
    if overrides:
        entries = merge(entries, _entries(overrides, Path.cwd(), "--config"))
    cases = {name: resolve(name, entry) for name, entry in entries.items()}
    for name in cases:
        _check_lenders(name, cases)
    return cases


def _check_lenders(name: str, own: Mapping[str, Case]) -> None:
    """A case that names itself, as one may by inheritance, reuses nothing."""
    chain = [name]
    while True:
        last = chain[-1]
        lender = (own[last] if last in own else resolve(last, {})).reuse
        if lender is None or lender == last:
            return
        if lender not in own and lender not in BUILT_IN:
            choices = suggest(lender, list({**own, **BUILT_IN}))
            raise CdromError(f"cases.{last}.reuse: there is no case '{lender}'{choices}")
        if lender in chain:
            raise CdromError(f"cases.{last}.reuse: '{lender}' reuses this case in its turn")
        chain.append(lender)


def _entries(content: Mapping[str, Any], folder: Path, source: str) -> dict[str, Any]:
    if unknown := [key for key in content if key != "cases"]:
        raise CdromError(
            f"{source}: unknown key '{unknown[0]}' (every setting goes under cases: NAME:)"
        )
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
        entries[name] = _anchored(entry, folder)
    return entries


def _anchored(entry: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """With its paths taken from the folder of the case file."""

    def anchor(given: Any) -> Any:
        if isinstance(given, list):
            return [anchor(each) for each in given]
        return str(folder / Path(given).expanduser()) if isinstance(given, str) else given

    anchored = dict(entry)
    for name, keys in _PATHS.items():
        if isinstance(section := entry.get(name), Mapping):
            anchored[name] = {**section, **{k: anchor(section[k]) for k in keys if k in section}}
    return anchored


def _built_in(name: str, tuned: bool) -> dict[str, Any]:
    """With or without what its file lists under `tuned`, which suits only its own flow."""
    entry = _anchored(read_yaml(BUILT_IN[name]), BUILT_IN[name].parent)
    tuning = entry.pop("tuned", {})
    return merge(entry, tuning) if tuned else entry


def _keeps_the_flow(entry: Mapping[str, Any]) -> bool:
    """Whether a case leaves the geometry, the flow and the modes of its parent alone."""

    def keys(section: str) -> set[str]:
        return set(entry[section]) if isinstance(entry.get(section), Mapping) else set()

    return not (keys("flow") or keys("mesh") & {"file", "geometry"} or "modes" in keys("rom"))


def merge(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        inherited = merged.get(key)
        if isinstance(inherited, Mapping) and isinstance(value, Mapping):
            if key == "mesh" and _is_another_mesh(value, inherited):
                inherited = {}
            value = value if key in _REPLACED_WHOLE else merge(inherited, value)
        merged[key] = value
    return merged


def _is_another_mesh(mesh: Mapping[str, Any], inherited: Mapping[str, Any]) -> bool:
    return bool(mesh.get("file") or (mesh.get("geometry") and inherited.get("file")))


def resolve(name: str, entry: Mapping[str, Any]) -> Case:
    """Inherit, check, and fill in the default times, unless they wait for the base flow."""
    where = f"cases.{name}"
    flow, record = entry.get("flow"), entry.get("snapshots")
    if isinstance(record, Mapping) and record.get("source"):
        return _imported(entry, where)
    stands_alone = "mesh" in entry and isinstance(flow, Mapping) and "boundaries" in flow
    if name in BUILT_IN and "extends" not in entry and not stands_alone:
        entry = merge(_built_in(name, _keeps_the_flow(entry)), entry)
    given = _inherit(entry, where)
    if given.get("goal") == "simulation" or given.get("ks") is not None:
        given = merge({"snapshots": {"start": "stokes", "settle": 0}}, given)
    case = validate(Case, given, where)
    case = with_kick_counts(case)
    if not case.has_base_flow:
        case = with_times(case, case.flow.time_unit)
    Layout(name, case).mesh_sources()  # refuses a missing file now, before any job starts
    check_sizes(case, where)
    return case


def _imported(entry: Mapping[str, Any], where: str) -> Case:
    case = validate(Case, merge({"rom": {"modes": DEFAULT_SHARE}}, _inherit(entry, where)), where)
    for path in case.snapshots.source:
        if not Path(path).exists():
            raise CdromError(f"{where}.snapshots.source: {path} does not exist")
    return case


def _inherit(entry: Mapping[str, Any], where: str, tuned: bool = True) -> dict[str, Any]:
    own = {key: value for key, value in entry.items() if key != "extends" and value is not None}
    if (parent := entry.get("extends")) is None:
        return own
    if not isinstance(parent, str) or parent not in BUILT_IN:
        choices = suggest(str(parent), list(BUILT_IN))
        raise CdromError(f"{where}.extends: there is no built-in case '{parent}'{choices}")
    tuned = tuned and _keeps_the_flow(entry)
    return merge(_inherit(_built_in(parent, tuned), where, tuned) | {"reference": {}}, own)

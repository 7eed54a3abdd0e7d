"""Build complete, validated cases from case files, built-in cases and `--config` values."""

import re
from collections.abc import Mapping, Sequence, Set
from pathlib import Path
from typing import Any

from ..core.errors import CdromError
from ..core.settings import suggest, validate
from ..core.spacefilling import space_filling
from ..core.wording import assignments
from ..readers.yaml_files import read_yaml
from .config import Case, Sections
from .defaults import DEFAULT_SHARE, for_accuracy, for_family, with_kick_counts, with_times
from .layout import Layout
from .parameters import expanded, filled_in
from .points import point_at
from .sizes import check_sizes

BUILT_IN = {path.stem: path for path in sorted((Path(__file__).parent / "cases").glob("*.yaml"))}

_REPLACED_WHOLE = {"boundaries", "bodies", "inputs", "sensors"}
_CHOSEN_BY_ROUNDS = {"runs", "kicks", "closure", "training", "decoder"}
_CHECKED_POINTS = 32
_PATHS = {"mesh": ("file", "tags"), "snapshots": ("source",)}


def load_cases(files: Sequence[Path], overrides: Mapping[str, Any]) -> dict[str, Case]:
    """Return the user's cases by name.

    The files are merged in order, and `overrides` is applied last.
    """
    entries: dict[str, Any] = {}
    for path in files:
        entries = merge(entries, _entries(read_yaml(path), path.resolve().parent, str(path)))
    if overrides:
        entries = merge(entries, _entries(overrides, Path.cwd(), "--config"))
    cases = {name: resolve(name, entry) for name, entry in entries.items()}
    for name in cases:
        _check_reuse(name, cases)
    return cases


def _check_reuse(name: str, own: Mapping[str, Case]) -> None:
    """Check that the chain of `reuse` keys from a case names existing cases and has no cycle.

    A case may name itself, for example by inheritance, and then reuses nothing.
    """
    chain = [name]
    while True:
        last = chain[-1]
        reused = (own[last] if last in own else resolve(last, {})).reuse
        if reused is None or reused == last:
            return
        if reused not in own and reused not in BUILT_IN:
            choices = suggest(reused, list({**own, **BUILT_IN}))
            raise CdromError(f"cases.{last}.reuse: there is no case '{reused}'{choices}")
        if reused in chain:
            raise CdromError(f"cases.{last}.reuse: '{reused}' reuses this case in its turn")
        chain.append(reused)


def _entries(content: Mapping[str, Any], folder: Path, source: str) -> dict[str, Any]:
    """Check the layout of a case file, and return the settings of each case by name."""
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
    """Return the settings with their relative paths resolved against `folder`."""

    def anchor(given: Any) -> Any:
        if isinstance(given, list):
            return [anchor(each) for each in given]
        return str(folder / Path(given).expanduser()) if isinstance(given, str) else given

    anchored = dict(entry)
    for name, keys in _PATHS.items():
        if isinstance(section := entry.get(name), Mapping):
            anchored[name] = {**section, **{k: anchor(section[k]) for k in keys if k in section}}
    return anchored


def _built_in(name: str, tuned: bool, left_out: Set[str]) -> dict[str, Any]:
    """Return the settings of a built-in case, without the sections that are `left_out`.

    Those under `tuned` suit only its own flow, and are included only if `tuned` is true.
    """
    entry = _anchored(read_yaml(BUILT_IN[name]), BUILT_IN[name].parent)
    tuning = entry.pop("tuned", {})
    entry = merge(entry, tuning) if tuned else entry
    return {key: value for key, value in entry.items() if key not in left_out}


def _not_inherited(entry: Mapping[str, Any]) -> set[str]:
    """Return the sections that a case does not inherit, because it has other defaults."""
    given = entry.get("parameters")
    if isinstance(given, Mapping) and any(isinstance(each, Mapping) for each in given.values()):
        return {*_CHOSEN_BY_ROUNDS, "rom", "snapshots"}
    return _CHOSEN_BY_ROUNDS if entry.get("accuracy") else set()


def _keeps_the_flow(entry: Mapping[str, Any]) -> bool:
    """Return whether a case keeps the geometry, the flow and the number of modes of its parent."""

    def keys(section: str) -> set[str]:
        return set(entry[section]) if isinstance(entry.get(section), Mapping) else set()

    is_other = keys("flow") or keys("parameters") or keys("mesh") & {"file", "geometry"}
    return not (is_other or "modes" in keys("rom"))


def merge(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return `base` with `changes` merged into it recursively.

    Boundaries, bodies, inputs and sensors are replaced as a whole. So is the `mesh` section, if the
    changes name a mesh file, or a geometry in place of a file.
    """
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
    """Return the validated case for one entry, with its inherited settings and defaults.

    If the case has a base flow, the default times depend on it and are filled in later.
    """
    where = f"cases.{name}"
    flow, record = entry.get("flow"), entry.get("snapshots")
    if isinstance(record, Mapping) and record.get("source"):
        return _imported(entry, where)
    has_one = isinstance(flow, Mapping) and not isinstance(flow.get("reynolds", []), list)
    if has_one and isinstance(own := entry.get("parameters"), Mapping) and "reynolds" in own:
        raise CdromError(f"{where}: give flow.reynolds or parameters.reynolds, and not both")
    stands_alone = "mesh" in entry and isinstance(flow, Mapping) and "boundaries" in flow
    if name in BUILT_IN and "extends" not in entry and not stands_alone:
        entry = merge(_built_in(name, _keeps_the_flow(entry), _not_inherited(entry)), entry)
    given = expanded(_inherit(entry, where), where)
    if given.get("goal") == "simulation" or given.get("ks") is not None:
        given = merge({"snapshots": {"start": "stokes", "settle": 0}}, given)
    if (sections := validate(Sections, given, where)).parameters:
        given = merge(for_family(sections), given)
    elif sections.accuracy and sections.goal in ("model", "control"):
        first_round = for_accuracy(sections.accuracy, sections.flow.time_unit)
        if sections.kicks.training == 0:
            first_round["kicks"]["validation"] = 0
        given = merge(first_round, given)
    case = validate(Case, given, where)
    case = with_kick_counts(case)
    if not case.has_base_flow:
        case = with_times(case, case.flow.time_unit)
    Layout(name, case).mesh_sources()  # refuses a missing file now, before any job starts
    check_sizes(case, where)
    _check_formulas(case, where)
    return case


def _check_formulas(case: Case, where: str) -> None:
    """Check the flow at values across its range. The mesh stage does so for the geometry."""
    if not (formulas := [each for each in case.formulas if each[0][0] == "flow"]):
        return
    settings = {"flow": case.flow.model_dump(mode="json")}
    for fractions in space_filling(len(case.parameters), _CHECKED_POINTS):
        values = point_at(case, fractions).values
        filled = filled_in(settings, formulas, values, where)
        try:
            validate(Sections, filled, where)
        except CdromError as error:
            raise CdromError(f"{error}. That is at {assignments(values)}") from None


def _imported(entry: Mapping[str, Any], where: str) -> Case:
    """Return the validated case for snapshots that are imported from another program."""
    case = validate(Case, merge({"rom": {"modes": DEFAULT_SHARE}}, _inherit(entry, where)), where)
    for path in case.snapshots.source:
        if not Path(path).exists():
            raise CdromError(f"{where}.snapshots.source: {path} does not exist")
    return case


def _inherit(
    entry: Mapping[str, Any], where: str, tuned: bool = True, left_out: Set[str] = frozenset()
) -> dict[str, Any]:
    """Merge an entry into the built-in case that it extends, without that case's `reference`."""
    own = {key: value for key, value in entry.items() if key != "extends" and value is not None}
    if (parent := entry.get("extends")) is None:
        return own
    if not isinstance(parent, str) or parent not in BUILT_IN:
        choices = suggest(str(parent), list(BUILT_IN))
        raise CdromError(f"{where}.extends: there is no built-in case '{parent}'{choices}")
    tuned = tuned and _keeps_the_flow(entry)
    left_out = left_out | _not_inherited(own)
    inherited = _inherit(_built_in(parent, tuned, left_out), where, tuned, left_out)
    return merge(inherited | {"reference": {}}, own)

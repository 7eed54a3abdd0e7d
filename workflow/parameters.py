"""Put the values of a case's `parameters` into the settings that name them.

This works on plain dictionaries, before they are validated. A validated case holds the values in
the middle of the ranges, and remembers the formulas so that a job can take other values.
"""

import copy
import difflib
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..core.errors import CdromError
from ..core.formulas import RESERVED, names_in, with_values
from ..core.settings import validate
from ..core.wording import assignments
from ..meshes.scripts import declared_names
from .config import Parameter

# The keys that lead to a setting, and its value as the user wrote it.
type Formula = tuple[Sequence[str | int], Any]

# These keys of `mesh.geometry` and of `flow` hold numbers that may be formulas of the parameters.
_NUMERIC = {
    *("x", "y", "centre", "diameter", "angle", "width", "wall_size", "far_size", "size"),
    *("velocity", "angular_velocity", "flux", "body_force", "at", "pressure_probes"),
    *("drag_direction", "lift_direction", "reference_area"),
}


def expanded(entry: Mapping[str, Any], where: str) -> dict[str, Any]:
    """Return a case at the middle of its ranges, with its `formulas`.

    A parameter that has one value is filled in, and is no longer listed.
    """
    mesh, flow = (_section(entry, name) for name in ("mesh", "flow"))
    for key in ["formulas"] * ("formulas" in entry) + ["mesh.numbers"] * ("numbers" in mesh):
        raise CdromError(f"{where}: unknown key '{key}' (did you mean 'parameters'?)")
    if not (given := entry.get("parameters")):
        return _with_listed_range(entry, flow)
    ranges, values = _ranges_and_values(given, f"{where}.parameters")
    case = copy.deepcopy(dict(entry)) | {"parameters": {n: vars(p) for n, p in ranges.items()}}
    formulas = [*_formulas(mesh.get("geometry"), ["mesh", "geometry"], values)]
    formulas += _formulas(flow, ["flow"], values)
    script = Path(str(mesh.get("file")))
    declared: set[str] = set()
    if script.suffix.lower() == ".geo":
        if not script.is_file():
            raise CdromError(f"{where}.mesh.file: {script} does not exist")
        case["mesh"]["numbers"] = {}
        declared = declared_names(script)
        formulas += [(["mesh", "numbers", name], name) for name in values if name in declared]
    for name in (name for name in values if name not in {"reynolds", *names_used(formulas)}):
        close = difflib.get_close_matches(name, ["reynolds", *sorted(declared)], n=1)
        close = ["reynolds"] if name.lower() == "re" else close
        guess = "".join(f" (did you mean '{each}'?)" for each in close)
        raise CdromError(
            f"{where}.parameters.{name} is not used{guess}. Name it in a formula of `flow` or of "
            f"`mesh.geometry`, or declare it in the .geo script, as in DefineConstant[{name} = 1];"
        )
    listed = flow.get("reynolds")
    if "reynolds" in values and not ("reynolds" in ranges and _is_a_list(listed)):
        case["flow"] = _section(case, "flow") | {"reynolds": values["reynolds"]}
    fixed = {name: value for name, value in values.items() if name not in ranges}
    case = filled_in(case, formulas, values, where)
    varying = [each for each in formulas if names_used([each]) & ranges.keys()]
    return case | {"formulas": [(path, _filled(text, fixed, True)) for path, text in varying]}


def filled_in(
    case: Mapping[str, Any],
    formulas: Sequence[Formula],
    values: Mapping[str, float],
    where: str = "",
) -> dict[str, Any]:
    """Return a copy of the settings with the formulas evaluated at the given values."""
    filled = copy.deepcopy(dict(case))
    for path, text in formulas:
        section: Any = filled
        for key in path[:-1]:
            section = section[key] if isinstance(key, int) else _named(section)[key]
        try:
            section[path[-1]] = _filled(text, values)
        except CdromError as error:
            setting = ".".join(map(str, [where, *path])).lstrip(".")
            raise CdromError(f"{setting}: at {assignments(values)}, {error}") from None
    return filled


def names_used(formulas: Sequence[Formula]) -> set[str]:
    """Return all the names in some formulas."""
    return {name for _, value in formulas for text in _texts(value) for name in names_in(text)}


def _section(entry: Mapping[str, Any], name: str) -> dict[str, Any]:
    return dict(entry[name]) if isinstance(entry.get(name), Mapping) else {}


def _is_a_list(reynolds: Any) -> bool:
    return isinstance(reynolds, list) and len(reynolds) > 1


def _with_listed_range(entry: Mapping[str, Any], flow: Mapping[str, Any]) -> dict[str, Any]:
    """Give a list of Reynolds numbers its range if it has an accuracy, so that points are added."""
    listed, is_modelled = flow.get("reynolds"), entry.get("goal", "model") == "model"
    if not (_section(entry, "accuracy").get("field_error") and is_modelled and _is_a_list(listed)):
        return dict(entry)
    try:
        values = [float(each) for each in listed or ()]
    except (TypeError, ValueError):  # the validation of `flow` will say what is wrong
        return dict(entry)
    is_valid = 0 < min(values) < max(values) < math.inf
    span = {"reynolds": {"range": [min(values), max(values)]}}
    return dict(entry) | ({"parameters": span} if is_valid else {})


def _ranges_and_values(given: Any, where: str) -> tuple[dict[str, Parameter], dict[str, float]]:
    """Return the parameters that have a range, and a value for every parameter."""
    if not isinstance(given, Mapping):
        raise CdromError(f"{where} should map names to ranges, as in angle: {{range: [0, 40]}}")
    ranges, values = {}, {}
    for name, each in given.items():
        if not (isinstance(name, str) and name.isascii() and name.isidentifier()):
            raise CdromError(f"{where}: the name {name!r} should have only letters, digits and _")
        if name in RESERVED:
            raise CdromError(f"{where}: '{name}' has a meaning in formulas, so choose another name")
        if isinstance(each, Mapping):
            ranges[name] = validate(Parameter, each, f"{where}.{name}")
            lowest = ranges[name].range[0]
        else:
            lowest = values[name] = _number(each, f"{where}.{name}")
        if name == "reynolds" and lowest <= 0:
            raise CdromError(f"{where}.reynolds should be greater than 0, not {lowest:g}")
        if name in ranges:
            values[name] = ranges[name].at(0.5, is_logarithmic=name == "reynolds")
    return ranges, values


def _number(given: Any, where: str) -> float:
    try:
        if not isinstance(given, bool) and math.isfinite(value := float(given)):
            return value
    except (TypeError, ValueError):
        pass
    raise CdromError(f"{where} should be one number, or a range such as {{range: [0, 40]}}")


def _formulas(node: Any, path: list[str | int], names: Mapping[str, float]) -> Iterator[Formula]:
    """Find the numeric settings below a node that name any of the parameters."""
    if isinstance(node, list):
        for index, each in enumerate(node):
            yield from _formulas(each, [*path, index], names)
    for key, value in node.items() if isinstance(node, Mapping) else ():
        is_name = path[-1] in ("boundaries", "bodies", "jets", "inputs", "sensors")
        if key not in _NUMERIC or is_name:
            yield from _formulas(value, [*path, str(key)], names)
        elif names_used([(path, value)]) & names.keys():
            yield [*path, key], value


def _named(section: Any) -> dict[str, Any]:
    """Return a section by its names, which may be numbers, or the first items of pairs."""
    pairs = section.items() if isinstance(section, Mapping) else section
    return {str(name): value for name, value in pairs}


def _texts(value: Any) -> list[str]:
    if isinstance(value, list | tuple):
        return [text for each in value for text in _texts(each)]
    return [value] if isinstance(value, str) else []


def _filled(value: Any, values: Mapping[str, float], as_text: bool = False) -> Any:
    if isinstance(value, list | tuple):
        return [_filled(each, values, as_text) for each in value]
    return with_values(value, values, as_text) if isinstance(value, str) else value

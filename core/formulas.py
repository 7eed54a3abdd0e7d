"""Users' formulas of position. They are parsed and interpreted, and never run as code."""

import ast
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from .arrays import Array
from .errors import CdromError
from .settings import suggest

_CONSTANTS = {"pi": np.pi, "e": np.e}
_FUNCTIONS: dict[str, np.ufunc] = {
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "asin", "acos", "atan", "atan2")},
    **{name: getattr(np, name) for name in ("sinh", "cosh", "tanh", "exp", "log", "sqrt")},
    **{"abs": np.abs, "sign": np.sign, "min": np.minimum, "max": np.maximum},
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}


# A parameter cannot have one of these names.
RESERVED = frozenset({*"xyzt", *_CONSTANTS, *_FUNCTIONS})
_NAME = re.compile(r"(?<![\w.])[A-Za-z_]\w*")


def names_in(formula: str) -> set[str]:
    """Return the names of all variables and functions in a formula."""
    return set(_NAME.findall(formula))


def with_values(formula: str, values: Mapping[str, float], as_text: bool = False) -> float | str:
    """Put numbers in place of some names. Unless x, y or z is left, evaluate the formula too."""
    names = dict.fromkeys("xyz", 1.0) | _CONSTANTS | dict(values)
    number = 0.0 if as_text else float(_interpret(formula, names))
    if as_text or names_in(formula) & set("xyz"):
        texts = {name: f"({value:.15g})" for name, value in values.items()}
        return _NAME.sub(lambda found: texts.get(found[0], found[0]), formula)
    if not np.isfinite(number):
        raise CdromError(f"the formula {formula!r} has no finite value")
    return number


def _checked(given: Any) -> float | str:
    """Return a number as a float, even if it is written as text, and a formula as its text."""
    if isinstance(given, bool) or not isinstance(given, int | float | str):
        raise CdromError(f"should be a number or a formula in x, y and z, not {given!r}")
    try:
        number = float(given)
    except ValueError:
        _compute(str(given), np.zeros((0, 3)))
        return str(given)
    if not np.isfinite(number):
        raise CdromError(f"should be a finite number, not {given}")
    return number


def _two_or_three(given: Any) -> Any:
    if not isinstance(given, list | tuple) or len(given) not in (2, 3):
        raise CdromError(
            f"should be two or three numbers or formulas, as in [1 - y**2, 0], not {given!r}. Put "
            "quotes round a formula that holds a comma"
        )
    return given


def _in_its_own_axes(vector: tuple[float | str, ...]) -> tuple[float | str, ...]:
    """Refuse a formula in z for a vector with two components."""
    evaluate(vector, np.zeros((0, len(vector))), "")
    return vector


def _coordinates(given: Any) -> Any:
    if not isinstance(given, list | tuple) or len(given) not in (2, 3):
        raise CdromError(f"should be two numbers in 2-D and three in 3-D, not {given!r}")
    return given


Formula = Annotated[float | str, BeforeValidator(_checked)]
Vector = Annotated[
    tuple[Formula, ...], BeforeValidator(_two_or_three), AfterValidator(_in_its_own_axes)
]
Point = Annotated[tuple[float, ...], BeforeValidator(_coordinates)]


def evaluate(vector: Sequence[float | str], points: Array, setting: str) -> Array:
    """Evaluate the vector of a `setting` at points, (..., dimension). The result has that shape."""
    values = np.zeros(points.shape)
    for axis, formula in enumerate(vector if any(vector) else ()):
        values[..., axis] = _compute(formula, points) if isinstance(formula, str) else formula
        if not (finite := np.isfinite(values[..., axis])).all():
            place = point_text(points[~finite][0])
            raise CdromError(f"{setting}: the formula {formula!r} has no finite value at {place}")
    return values


def point_text(point: Array) -> str:
    """Format the coordinates of a point for a message."""
    return f"({', '.join(f'{each:.4g}' for each in point)})"


def _compute(formula: str, points: Array) -> Any:
    return _interpret(formula, dict(zip("xyz", np.moveaxis(points, -1, 0))) | _CONSTANTS)


def _interpret(formula: str, names: dict[str, Any]) -> Any:
    try:
        tree = ast.parse(" ".join(formula.replace("^", "**").split()), mode="eval")
        with np.errstate(all="ignore"):
            return _walk(tree.body, names)
    except CdromError as error:
        raise CdromError(f"the formula {formula!r} {error}") from None
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
        is_cut = formula.count("(") != formula.count(")")  # YAML cuts a list at each comma
        raise CdromError(
            f"the formula {formula!r} cannot be read: write it like '4 * y * (1 - y)'"
            + ". Put quotes round a formula that holds a comma" * is_cut
        ) from None


def _walk(node: ast.expr, names: dict[str, Any]) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number):
            return float(number)
        case ast.Name(id="t"):
            raise CdromError("uses t, but may vary only in space: a signal varies in time")
        case ast.Name(id=name) if name in names:
            return names[name]
        case ast.Name(id=name):
            raise CdromError(f"has the unknown name '{name}'{suggest(name, list(names))}")
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_walk(operand, names))
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_walk(left, names), _walk(right, names))
        case ast.Compare(left, ops, rights) if all(type(op) in _OPERATORS for op in ops):
            terms = [_walk(term, names) for term in (left, *rights)]
            holds = 1.0
            for relation, first, second in zip(ops, terms, terms[1:]):
                holds = holds * _OPERATORS[type(relation)](first, second)
            return holds
        case ast.Call(ast.Name(id=name), arguments, []) if name in _FUNCTIONS:
            if len(arguments) != _FUNCTIONS[name].nin:
                raise CdromError(f"should give {name} {_FUNCTIONS[name].nin} argument(s)")
            return _FUNCTIONS[name](*(_walk(argument, names) for argument in arguments))
        case ast.Call(function, _, []):
            name = ast.unparse(function)
            raise CdromError(f"has the unknown function '{name}'{suggest(name, list(_FUNCTIONS))}")
    raise CdromError(
        f"holds '{ast.unparse(node)}', which is not arithmetic (for a choice, multiply by a "
        "comparison, as in '2 * (0 < y < 1)')"
    )

"""Define the base class of all settings, and turn validation errors into one-line messages."""

import difflib
import reprlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from .errors import CdromError

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Count = Annotated[int, Field(ge=0)]
PositiveCount = Annotated[int, Field(ge=1)]
Seed = Annotated[int, Field(ge=0, lt=2**64)]  # the range that PyTorch accepts
# A physical group of a mesh may be given by its name or by its number.
Name = Annotated[str, BeforeValidator(lambda given: str(given) if type(given) is int else given)]
_SWITCHES = (bool, bool | None)
_BRIEF = reprlib.Repr(maxlevel=2, maxlist=4, maxstring=60)


class Settings(BaseModel):
    """An immutable group of settings that rejects unknown keys.

    The docstring under a field is its entry in the manual.
    """

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        for key, value in given.items() if isinstance(given, Mapping) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key '{key}'{suggest(str(key), list(cls.model_fields))}")
            if isinstance(value, bool) and cls.model_fields[key].annotation not in _SWITCHES:
                raise ValueError(f"{key} is not a switch, and cannot be {str(value).lower()}")
        return given

    def restricted(self, declared: Mapping[str, Any]) -> Self:
        """Return a copy that has only the keys of a nested mapping. Reading any other one fails."""
        copy = self.model_copy()
        for key, value in vars(self).items():
            if key not in declared:
                del vars(copy)[key]
            elif isinstance(value, Settings) and isinstance(declared[key], Mapping):
                vars(copy)[key] = value.restricted(declared[key])
        return copy

    if not TYPE_CHECKING:  # or mypy would accept any misspelt key

        def __getattr__(self, name: str) -> Any:
            if name in type(self).model_fields:
                raise LookupError(
                    f"the setting '{name}' is not declared in workflow/stage_table.py"
                )
            return super().__getattr__(name)


def suggest(word: str, choices: list[str]) -> str:
    """Return the end of an error message, which lists the choices and the closest one to `word`."""
    close = difflib.get_close_matches(word, choices, n=1)
    guess = f"did you mean '{close[0]}'? " if close else ""
    return f" ({guess}choices: {', '.join(choices)})"


def validate[S: Settings](kind: type[S], given: Any, where: str = "") -> S:
    """Build settings from a mapping, or raise a CdromError that names the first invalid key.

    `where` is the prefix of the keys in that message.
    """
    try:
        return kind.model_validate(given)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(str(part) for part in (where, *first["loc"]) if part != "")
        message = first["msg"].removeprefix("Value error, ").replace("Input should", "should")
        if first["type"] == "missing":
            message = "is required"
        elif first["type"] == "model_type":
            message = f"should be a mapping of keys to values, not {_BRIEF.repr(first['input'])}"
        elif first["type"] != "value_error":
            message += f", not {_BRIEF.repr(first['input'])}"
        raise CdromError(f"{key}: {message}" if key else message) from None

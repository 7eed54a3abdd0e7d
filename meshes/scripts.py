"""Find and change the numbers that a .geo script declares, without running gmsh."""

import re
from collections.abc import Mapping
from pathlib import Path

_COMMENTS_AND_TEXTS = re.compile(r'//[^\n]*|/\*.*?\*/|"[^"\n]*"', re.DOTALL)
_ASSIGNMENT = re.compile(r"(?<![\w.])([A-Za-z_]\w*)\s*=(?!=)(?=([^;,]*))")
_OTHER_FILE = re.compile(r'(\b(?:Include|Merge|ShapeFromFile)\s*\(?\s*")([^"\n]*)')


def declared_names(path: Path) -> set[str]:
    """Return the names to which a script assigns a number."""
    return set(_first_assignments(path.read_text("utf-8", "replace")))


def with_numbers(path: Path, numbers: Mapping[str, float]) -> str:
    """Return the text of a script with other values for its numbers, to be run in any folder.

    The new values come first, and the script's own declarations go to names that nothing uses.
    That works for `a = 1;`, for `DefineConstant` and for `DefineNumber` alike.
    """
    text = path.read_text("utf-8", "surrogateescape")
    found = _first_assignments(text)
    for match in sorted((found[name] for name in numbers), key=lambda each: -each.start()):
        if not re.search(rf"\b{match[1]}\b", match[2]):  # or it only converts the number
            text = f"{text[: match.end(1)]}_as_declared{text[match.end(1) :]}"
    text = _OTHER_FILE.sub(lambda each: f"{each[1]}{path.absolute().parent / each[2]}", text)
    return "".join(f"{name} = {float(value)!r}; " for name, value in numbers.items()) + text + "\n"


def _first_assignments(text: str) -> dict[str, re.Match[str]]:
    code = _COMMENTS_AND_TEXTS.sub(lambda each: " " * len(each[0]), text)
    return {match[1]: match for match in reversed(list(_ASSIGNMENT.finditer(code)))}

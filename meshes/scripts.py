"""Find and change the numbers that a .geo script declares, without running gmsh."""

import re
from collections.abc import Mapping
from pathlib import Path

_COMMENTS_AND_TEXTS = re.compile(r'//[^\n]*|/\*.*?\*/|"[^"\n]*"', re.DOTALL)
_ASSIGNMENT = re.compile(r"(?<![\w.])([A-Za-z_]\w*)\s*([-+*/]?)=(?!=)(?=([^;,]*))")
# Comments are matched too, so that the statements in them are passed over.
_OTHER_FILE = re.compile(
    r'//[^\n]*|/\*.*?\*/|\b(Include|Merge|ShapeFromFile)(\s*\(?\s*)"([^"\n]*)"(\s*;)?', re.DOTALL
)


def included_files(path: Path) -> list[Path]:
    """Return a script and the scripts that it includes by name."""
    return _joined(path)[1]


def declared_names(path: Path) -> set[str]:
    """Return the names to which a script, or one that it includes, assigns a number."""
    return {match[1] for match in _assignments(_joined(path)[0])}


def converted_names(path: Path) -> set[str]:
    """Return the names whose value a script converts, as in `angle = angle * Pi / 180;`."""
    return {match[1] for match in _assignments(_joined(path)[0]) if _converts(match)}


def with_numbers(path: Path, numbers: Mapping[str, float]) -> str:
    """Return the text of a script with other values for its numbers, to be run in any folder.

    The new values come first, and the script's own declarations go to names that nothing uses.
    That works for `a = 1;`, for `DefineConstant` and for `DefineNumber` alike.
    """
    text = _joined(path)[0]
    first = {match[1]: match for match in reversed(_assignments(text))}
    for match in sorted((first[name] for name in numbers), key=lambda each: -each.start()):
        if not _converts(match):
            text = f"{text[: match.end(1)]}_as_declared{text[match.end(1) :]}"
    return "".join(f"{name} = {float(value)!r}; " for name, value in numbers.items()) + text + "\n"


def _joined(path: Path, including: tuple[Path, ...] = ()) -> tuple[str, list[Path]]:
    """Return a script with those that it includes and with absolute paths, and all their files."""
    files, chain = [path], (*including, path.resolve())

    def replaced(match: re.Match[str]) -> str:
        if not match[1]:
            return match[0]
        other = path.absolute().parent / match[3]
        if match[1] == "Include" and match[4] and other.is_file() and other.resolve() not in chain:
            text, its_files = _joined(other, chain)
            files.extend(its_files)
            return f"{text}\n"
        return f'{match[1]}{match[2]}"{other}"{match[4] or ""}'

    return _OTHER_FILE.sub(replaced, path.read_text("utf-8", "surrogateescape")), files


def _assignments(text: str) -> list[re.Match[str]]:
    code = _COMMENTS_AND_TEXTS.sub(lambda each: " " * len(each[0]), text)
    return list(_ASSIGNMENT.finditer(code))


def _converts(assignment: re.Match[str]) -> bool:
    return bool(assignment[2] or re.search(rf"\b{assignment[1]}\b", assignment[3]))

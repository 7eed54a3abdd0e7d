"""Which of this package's files a module's behaviour depends on."""

import ast
from collections.abc import Container, Iterator
from functools import cache
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


@cache
def source_of(path: Path) -> bytes:
    """As this process first saw it, so that a pull in mid-run cannot give old code a new name."""
    return path.read_bytes()


def with_imports(module: Path, ignored: Container[Path] = ()) -> list[Path]:
    """A module and all that it imports from this package, at any remove, in a fixed order."""
    waiting = [module]
    found = set()
    while waiting:
        path = waiting.pop()
        if path not in found and path not in ignored:
            found.add(path)
            waiting += _imports(path)
    return sorted(found)


def statements(node: ast.AST) -> Iterator[ast.AST]:
    """At any depth. It is several times quicker than `ast.walk`, which enters expressions too."""
    for block in ("body", "orelse", "finalbody", "handlers", "cases"):
        for statement in getattr(node, block, ()):
            yield statement
            yield from statements(statement)


@cache
def _imports(path: Path) -> list[Path]:
    """The package imports itself by relative names only."""
    candidates = []
    for node in statements(ast.parse(source_of(path))):
        if isinstance(node, ast.ImportFrom) and node.level:
            source = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            candidates += [source, *(source / alias.name for alias in node.names)]
    files = [candidate.with_name(f"{candidate.name}.py") for candidate in candidates]
    return [file for file in files if file.is_file()]

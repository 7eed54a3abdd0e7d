"""Digests that make Snakemake rerun a stage exactly when its result could change."""

import ast
import hashlib
from functools import cache
from pathlib import Path

_ROOT = Path(__file__).resolve().parents[1]

# These shape no numbers. A changed default in a settings module shows in the settings themselves.
_NOT_NUMERICAL = {
    "__init__.py",
    "closure/settings.py",
    "core/artefacts.py",
    "core/checkpoints.py",
    "core/errors.py",
    "core/files.py",
    "core/progress.py",
    "core/settings.py",
    "solvers/compiler.py",
    "workflow/config.py",
    "workflow/sizes.py",
    "workflow/stages/job.py",
}


def code_digest(stage: str) -> str:
    """Of the stage's module and all that it imports from this package, comments and docs aside."""
    waiting, found = [_ROOT / "workflow" / "stages" / f"{stage}.py"], {}
    while waiting:
        path = waiting.pop()
        name = path.relative_to(_ROOT).as_posix()
        if name not in found and name not in _NOT_NUMERICAL:
            found[name], imports = _parse(path)
            waiting += imports
    return hashlib.sha256(repr(sorted(found.items())).encode()).hexdigest()[:16]


@cache
def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


@cache
def _parse(path: Path) -> tuple[str, list[Path]]:
    tree, imports = ast.parse(path.read_bytes()), []
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value.value = None
        elif isinstance(node, ast.ImportFrom) and node.level:
            source = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            candidates = [source, *(source / alias.name for alias in node.names)]
            imports += [p.with_suffix(".py") for p in candidates if p.with_suffix(".py").is_file()]
    template = path.with_suffix(".html")
    return ast.unparse(tree) + (template.read_text("utf-8") if template.exists() else ""), imports

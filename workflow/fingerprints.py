"""Digests that make Snakemake rerun a stage exactly when its result could change."""

import ast
import hashlib
from functools import cache
from pathlib import Path

from ..core.sources import ROOT, source_of, statements, with_imports
from ..readers.snapshots.folders import files_of

# These shape no numbers. A changed default in a settings module shows in the settings themselves.
_NOT_NUMERICAL = {
    "closure/settings.py",
    "core/artefacts.py",
    "core/caches.py",
    "core/checkpoints.py",
    "core/errors.py",
    "core/files.py",
    "core/hdf5.py",
    "core/progress.py",
    "core/settings.py",
    "core/sources.py",
    "solvers/compiler.py",
    "workflow/config.py",
    "workflow/sizes.py",
    "workflow/stages/job.py",
}


def code_digest(stage: str) -> str:
    """Of the stage's module and all that it imports from this package, comments and docs aside."""
    ignored = {ROOT / name for name in _NOT_NUMERICAL}
    files = with_imports(ROOT / "workflow" / "stages" / f"{stage.replace('.', '/')}.py", ignored)
    code = [(path.relative_to(ROOT).as_posix(), _code(path)) for path in files]
    return hashlib.sha256(repr(code).encode()).hexdigest()[:16]


@cache
def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def source_digest(source: str) -> str:
    """Snapshots are too large to read for this, so their sizes and dates stand for them."""
    return hashlib.sha256(repr(listing(source)).encode()).hexdigest()[:16]


@cache
def listing(source: str) -> list[tuple[str, int, int]]:
    found = ((file.name, file.stat()) for file in files_of(Path(source)))
    return [(name, status.st_size, status.st_mtime_ns) for name, status in found]


@cache
def _code(path: Path) -> str:
    """A module without its comments and docstrings, and the page template beside it, if any."""
    tree = ast.parse(source_of(path))
    for node in statements(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value.value = None
    template = path.with_suffix(".html")
    return ast.unparse(tree) + (template.read_text("utf-8") if template.exists() else "")

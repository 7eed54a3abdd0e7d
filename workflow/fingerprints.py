"""Compute the digests that make Snakemake rerun a stage exactly when its result could change."""

import ast
import hashlib
from functools import cache
from pathlib import Path

from ..core.sources import ROOT, source_of, statements, with_imports
from ..readers.snapshots.folders import files_of

# These modules do not affect numerical results. If a default changes in a settings module, the
# change is detected through the settings themselves.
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
    "workflow/case_checks.py",
    "workflow/config.py",
    "workflow/job_logs.py",
    "workflow/sizes.py",
    "workflow/stages/job.py",
}


def code_digest(stage: str) -> str:
    """Return a digest of a stage's module and of all package modules that it imports.

    The text of comments and docstrings does not affect it.
    """
    ignored = {ROOT / name for name in _NOT_NUMERICAL}
    files = with_imports(ROOT / "workflow" / "stages" / f"{stage}.py", ignored)
    code = [(path.relative_to(ROOT).as_posix(), _code(path)) for path in files]
    return hashlib.sha256(repr(code).encode()).hexdigest()[:16]


@cache
def file_digest(path: Path) -> str:
    """Return a digest of the content of a file."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def source_digest(source: str) -> str:
    """Return a digest of the names, sizes and modification times of a source's snapshot files.

    The files are too large for a digest of their content.
    """
    return hashlib.sha256(repr(listing(source)).encode()).hexdigest()[:16]


@cache
def listing(source: str) -> list[tuple[str, int, int]]:
    """Return the name, size and modification time of each file of a snapshot source."""
    found = ((file.name, file.stat()) for file in files_of(Path(source)))
    return [(name, status.st_size, status.st_mtime_ns) for name, status in found]


@cache
def _code(path: Path) -> str:
    """Return a module's code without comments and docstrings, followed by its HTML template."""
    tree = ast.parse(source_of(path))
    for node in statements(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value.value = None
    template = path.with_suffix(".html")
    return ast.unparse(tree) + (template.read_text("utf-8") if template.exists() else "")

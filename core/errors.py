"""The one exception that users are meant to see."""

import errno
import sys


class CdromError(ValueError):
    """A problem that the user can mend. The message names the cause and what to change."""


def explain(error: BaseException) -> str | None:
    """One line for a failure that is no bug of ours, or None where a traceback is due."""
    if isinstance(error, CdromError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory: use a coarser mesh, fewer modes, or more memory for this job"
    if isinstance(error, ModuleNotFoundError):
        package = (error.name or "").split(".")[0]
        if package in {"basix", "dolfinx", "gmsh", "meshio", "mpi4py", "petsc4py", "ufl"}:
            return f"{package} is not installed: install cdrom with its extra [fenics]"
        if package == "opinf":
            return "opinf is not installed: install cdrom with its extra [compare]"
    if isinstance(error, OSError) and error.errno is not None:
        where = f" ({error.filename})" if error.filename else ""
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            return f"the disk is full{where}: free some space and run the same command again"
        return f"{error.strerror}{where}"
    return None


def complain(message: str) -> None:
    print(f"cdrom: error: {message}", file=sys.stderr, flush=True)

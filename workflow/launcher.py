"""Starting MPI jobs."""

import shlex
import shutil
import sys
from pathlib import Path

from ..core.errors import CdromError


def mpi_command(launcher: str, ranks: int, command: list[str]) -> list[str]:
    """One rank needs no launcher. The count is always given, as a job step hides SLURM's own."""
    if ranks == 1:
        return command
    program, *options = shlex.split(launcher) or [""]
    # Beside Python first: that launcher belongs to the MPI that mpi4py loads.
    found = shutil.which(program, path=Path(sys.executable).parent) or shutil.which(program)
    if not found:
        raise CdromError(f"the MPI launcher '{program}' was not found: set resources.launcher")
    return [found, *options, "-n", str(ranks), *command]

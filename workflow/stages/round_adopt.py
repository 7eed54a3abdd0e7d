"""Copy the modes and the Galerkin terms of the best round to the case's own folder."""

import shutil

from ...core.files import atomic
from .job import Job


def run(job: Job) -> None:
    """Write remainder.h5, rom.h5 and rom_wide.h5."""
    for name, path in job.outputs.items():
        with atomic(path) as temporary:
            shutil.copyfile(job.input(name), temporary)

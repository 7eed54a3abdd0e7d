"""The modes of the snapshots, and of what those miss."""

from ...reduction import reduce
from ..job import Job


def run(job: Job) -> None:
    case = job.case
    basis = reduce(job.input("record"), case.rom.modes, case.decoder.modes, "rom.modes", job.comm)
    job.write("basis", "basis", basis)

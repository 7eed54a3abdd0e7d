"""Snakemake's dry runs, in copies of a process that has done its slow imports already."""

import multiprocessing
import os
import tempfile
from pathlib import Path

from support import snakemake_command

FORKS = multiprocessing.get_context("forkserver")
FORKS.set_forkserver_preload(["snakemake.cli", "cdrom.workflow.project", "dry_runs"])


def dry_run(folder, *arguments):
    """What it prints."""
    words = snakemake_command("--dry-run", *arguments)
    with tempfile.NamedTemporaryFile() as log:
        given = (folder, words[words.index("snakemake") + 1 :], log.name)
        process = FORKS.Process(target=_snakemake, args=given)
        process.start()
        process.join()
        text = Path(log.name).read_text()
    assert process.exitcode == 0, text[-6000:]
    return text


def _snakemake(folder, arguments, log):
    from snakemake.cli import main

    os.chdir(folder)
    descriptor = os.open(log, os.O_WRONLY)
    for stream in (1, 2):
        os.dup2(descriptor, stream)
    main(arguments)

"""Run one stage for a rule: start its MPI ranks, write its log, and stop all ranks on an error."""

import copy
import faulthandler
import json
import logging
import os
import sys
import time
import traceback
from contextlib import AbstractContextManager, nullcontext
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn

from ...core.errors import CdromError, explain
from ...core.locks import exclusive_lock
from ...core.progress import NOTE
from ...core.settings import validate
from ...core.wording import assignments
from ..config import Sections
from ..job_logs import FINISHED, NOTE_MARK, WARNING_MARK
from ..launcher import launch_environment, mpi_command
from .job import Job

log = logging.getLogger("cdrom")

_LAUNCHED = "CDROM_LAUNCHED"


def main(files: str, settings: str, log_file: str) -> None:
    """Run a job. `files` and `settings` are the JSON strings that `Project` builds for a rule."""
    given, wiring = json.loads(settings), json.loads(files)
    comm = None
    try:
        _log_to(Path(log_file))
        case = validate(Sections, given["case"] | {"resources": wiring["resources"]})
        case = case.restricted(given["case"] | {"resources": True})
        ranks, threads = (wiring["cores"], 1) if wiring["mpi"] else (1, wiring["cores"])
        if ranks > 1 and _LAUNCHED not in os.environ:
            _launch(case.resources.launcher, ranks)
        if wiring["mpi"]:
            comm = _join(case.resources.launcher, ranks)
        inputs = {name: list(map(Path, paths)) for name, paths in wiring["inputs"].items()}
        outputs = {name: Path(path) for name, path in wiring["outputs"].items()}
        job = Job(case, given, wiring["wildcards"], inputs, outputs, threads, comm)
        job = job.at(job.point) if "point" in given else job
        with _sole_owner(Path(log_file)) if job.is_root else nullcontext():
            import_module(f".{given['stage']}", __package__).run(job)
        seconds = sum(os.times()[:4])
        log.info(FINISHED, comm.allreduce(seconds) if comm else seconds)
    except BaseException as error:
        _fail(error, comm, dict(given.get("point", {}).get("values", ())))


def _log_to(path: Path) -> None:
    label = f"{path.parent.parent.name} {path.stem}"
    path.parent.mkdir(parents=True, exist_ok=True)
    file, terminal = logging.FileHandler(path), logging.StreamHandler()
    terminal.setFormatter(logging.Formatter(f"[{label}] %(message)s"))
    for handler in (file, terminal):
        handler.addFilter(_marked)
    logging.raiseExceptions = False  # a full disk must not bury its own message
    log.handlers, log.propagate = [file, terminal], False
    log.setLevel(logging.INFO)
    faulthandler.enable(file.stream or sys.stderr)


def _marked(record: logging.LogRecord) -> logging.LogRecord:
    if mark := {logging.WARNING: WARNING_MARK, NOTE: NOTE_MARK}.get(record.levelno):
        record = copy.copy(record)
        record.msg = f"{mark} {record.msg}"
    return record


def _sole_owner(log_file: Path) -> AbstractContextManager[None]:
    """Lock the job, because the same job of a killed Snakemake may still be running."""
    message = "waiting for the same job of an earlier run to end, or to be silent for a minute"
    return exclusive_lock(log_file.parent / ".claims" / log_file.stem, lambda: log.info(message))


def _launch(launcher: str, ranks: int) -> NoReturn:
    """Replace this process by the MPI launcher, which starts the same command on every rank."""
    os.environ.update(launch_environment(ranks), **{_LAUNCHED: "1"})
    command = mpi_command(launcher, ranks, [sys.executable, *sys.orig_argv[1:]])
    os.execv(command[0], command)


def _join(launcher: str, ranks: int) -> Any:
    """Return the MPI communicator, after checking that it has the expected number of ranks."""
    from mpi4py import MPI

    if (size := MPI.COMM_WORLD.size) != ranks:
        raise CdromError(
            f"{ranks} MPI ranks were asked for, but this process sees {size}: '{launcher}' does "
            "not belong to the MPI library that mpi4py uses; set resources.launcher"
        )
    if MPI.COMM_WORLD.rank:
        log.setLevel(logging.ERROR)
    if size > 1:
        log.info("running on %d MPI ranks", size)
    return MPI.COMM_WORLD


def _fail(error: BaseException, comm: Any, values: dict[str, float]) -> NoReturn:
    if comm is not None and comm.rank:
        time.sleep(2)  # if all ranks have met the same fault, let the first one report it
    message = "interrupted" if isinstance(error, KeyboardInterrupt) else explain(error)
    if message is None:
        log.error("".join(traceback.format_exception(error)))
    where = f"at {assignments(values)}: " if values else ""
    log.error("cdrom: error: %s%s", where, message or f"unexpected {error!r}")
    if comm is not None and comm.size > 1:
        comm.Abort(1)  # other ranks may be waiting for this one
    os._exit(1)


if __name__ == "__main__":
    main(*sys.argv[1:])

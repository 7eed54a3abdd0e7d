"""Run Snakemake with its output in a log, and show a line of progress in its place."""

import ctypes
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from ..core.errors import complain
from ..workflow.job_logs import ERROR_MARK
from ..workflow.messages import Messages
from ..workflow.preflight import PLAN_FILE
from .display import Display

_POLL_SECONDS = 0.5
# If no job explains a failure, this many of Snakemake's last lines are shown.
_LAST_LINES = 20
# Linux's option of `prctl` that sends a process a signal when its parent dies.
_PARENT_DEATH = 1


def supervise(command: list[str]) -> int:
    """Run Snakemake's command line, and return its exit code."""
    started = time.time()
    with TemporaryDirectory() as scratch:
        plan_file, output = Path(scratch, "plan.json"), Path(scratch, "snakemake.log")
        with output.open("wb") as stream:
            environment = os.environ | {PLAN_FILE: str(plan_file)}
            child = subprocess.Popen(command, stderr=stream, env=environment, preexec_fn=_attach)
        signal.signal(signal.SIGTERM, lambda number, _: child.send_signal(number))
        signal.signal(signal.SIGINT, lambda number, _: _pass_on_interrupt(child))
        if plan := _awaited_plan(child, plan_file):
            _follow(child, Path(plan["folder"]), plan["seconds"], output, started)
        else:  # no job has started, as in a dry run, so Snakemake's own output is the answer
            text = output.read_text(errors="replace")
            print(text[max(text.find(ERROR_MARK), 0) :], end="", file=sys.stderr)
            if child.returncode and ERROR_MARK not in text:
                complain("Snakemake stopped before any job, for the reason that it gives above")
    return child.returncode if child.returncode >= 0 else 128 - child.returncode


def _attach() -> None:
    """Make the child process die with this one, even if this one is killed outright."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PARENT_DEATH, signal.SIGKILL)


def _pass_on_interrupt(child: subprocess.Popen[bytes]) -> None:
    if not sys.stdin.isatty():  # a terminal sends its interrupt to Snakemake too
        child.send_signal(signal.SIGINT)


def _has_ended(child: subprocess.Popen[bytes]) -> bool:
    with suppress(subprocess.TimeoutExpired):
        child.wait(_POLL_SECONDS)
    return child.returncode is not None


def _awaited_plan(child: subprocess.Popen[bytes], path: Path) -> dict | None:
    """Wait until Snakemake has planned its jobs. Return None if it ends without doing so."""
    while True:
        has_ended = _has_ended(child)
        with suppress(OSError, ValueError):
            return json.loads(path.read_text())
        if has_ended:
            return None


def _follow(
    child: subprocess.Popen[bytes],
    folder: Path,
    seconds: dict[str, float],
    output: Path,
    started: float,
) -> None:
    """Show the progress until Snakemake ends, and then its summaries or its errors."""
    display, log = Display(folder, seconds, started), folder / "results" / "snakemake.log"
    has_ended = False
    while not has_ended:
        display.update()
        has_ended = _has_ended(child)
        with suppress(OSError):  # a job reports a full disk
            shutil.copyfile(output, log)
    display.print_messages()
    messages = Messages(folder / "results", started)
    messages.print_summaries()
    if not child.returncode:
        print(f"\nFinished. The results are in {folder / 'results'}", file=sys.stderr)
    elif not messages.print_errors():
        lines = output.read_text(errors="replace").splitlines()
        print("", *lines[-_LAST_LINES:], sep="\n", file=sys.stderr)
        complain(
            "the run stopped before it was finished. A job may have been killed, or have run out "
            f"of memory or time: see {log}. The same command continues the run"
        )

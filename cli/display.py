"""Show the overall progress of a run, from the logs of its jobs."""

import shutil
import sys
import time
from collections.abc import Mapping
from datetime import timedelta
from pathlib import Path

from ..workflow.job_logs import ERROR_MARK, NOTE_MARK, WARNING_MARK, JobLog
from ..workflow.messages import wrapped

_BAR = 20
# If the output is no terminal, it gets a line of progress at this interval, in seconds.
_INTERVAL = 30


class Display:
    """Print notes and warnings as they appear, above one line of progress.

    `seconds` has the expected CPU time of each planned job, by the path of its log.
    """

    def __init__(self, folder: Path, seconds: Mapping[str, float], started: float) -> None:
        self._results, self._started = folder / "results", started
        self._seconds = {folder / log: max(each, 1e-3) for log, each in seconds.items()}
        self._is_terminal = sys.stderr.isatty()
        self._shown: set[tuple[str, str]] = set()
        self._fractions: dict[Path, float] = {}
        self._printed = 0.0

    def update(self) -> None:
        """Print what is new in the logs."""
        logs = self.print_messages()
        if self._is_terminal:
            line = self.progress(logs)[: shutil.get_terminal_size().columns - 1]
            print(f"\r\x1b[K{line}", end="", file=sys.stderr, flush=True)
        elif time.time() - self._printed >= _INTERVAL:
            self._printed = time.time()
            print(self.progress(logs), file=sys.stderr, flush=True)

    def print_messages(self) -> list[JobLog]:
        """Clear the line of progress, print the new notes and warnings, and return the logs."""
        logs = JobLog.all_in(self._results, self._started)
        if self._is_terminal:
            print("\r\x1b[K", end="", file=sys.stderr)
        for log in logs:
            case = log.path.parents[1].name
            for line in [*log.marked(NOTE_MARK), *log.marked(WARNING_MARK)]:
                if (case, line) not in self._shown:
                    self._shown.add((case, line))
                    text = f"[{case}] {line.removeprefix(NOTE_MARK).strip()}"
                    print(wrapped(text) if self._is_terminal else text, file=sys.stderr)
        return logs

    def progress(self, logs: list[JobLog]) -> str:
        """Return the line of progress: the work done, the time since the start, and the jobs."""
        running = [log for log in logs if log.cpu_seconds is None and not log.marked(ERROR_MARK)]
        elapsed = timedelta(seconds=round(time.time() - self._started))
        jobs = ", ".join(map(_described, running)) or "waiting for the next job"
        # Nobody knows beforehand how many rounds there will be.
        if number := max((log.round for log in running), default=0):
            return f"round {number}, {elapsed} elapsed: {jobs}"
        for log in logs:
            fraction = 1 if log.cpu_seconds is not None else (log.activity or ("", 0))[1]
            self._fractions[log.path] = max(self._fractions.get(log.path, 0), fraction)
        done = sum(self._fractions.get(path, 0) * each for path, each in self._seconds.items())
        share = done / (sum(self._seconds.values()) or 1)
        return f"[{'#' * int(_BAR * share):{_BAR}}] {int(100 * share)} %, {elapsed} elapsed: {jobs}"


def _described(log: JobLog) -> str:
    name = log.path.stem.removeprefix(f"round_{log.round}_")
    return f"{name} ({log.activity[0]} {log.activity[1]:.0%})" if log.activity else name

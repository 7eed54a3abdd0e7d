"""Read the logs of the jobs, for their messages, their progress and their CPU time."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

# The last line of the log of a job that has succeeded.
FINISHED = "finished in %.1f s of CPU time"
NOTE_MARK, WARNING_MARK, ERROR_MARK = "cdrom: note:", "cdrom: warning:", "cdrom: error:"


@dataclass(frozen=True)
class JobLog:
    """Hold the lines that one job has logged so far."""

    path: Path
    lines: list[str]

    @classmethod
    def all_in(cls, results: Path, since: float = 0) -> list[Self]:
        """Read the logs below a folder that have changed since a time, the oldest first."""
        found = []
        for path in [*results.glob("logs/*.log"), *results.glob("*/logs/*.log")]:
            with suppress(OSError):  # Snakemake deletes the log of a job that it starts again
                if (changed := path.stat().st_mtime) >= since:
                    found.append((changed, path, path.read_text(errors="replace").splitlines()))
        return [cls(path, lines) for _, path, lines in sorted(found)]

    def marked(self, mark: str) -> list[str]:
        """Return the different lines that begin with a mark."""
        return list(dict.fromkeys(line for line in self.lines if line.startswith(mark)))

    @property
    def cpu_seconds(self) -> float | None:
        """Return the job's CPU time, or None if the job has not finished."""
        found = self.lines and re.fullmatch(FINISHED.replace("%.1f", "(.+)"), self.lines[-1])
        return float(found[1]) if found else None

    @property
    def activity(self) -> tuple[str, float] | None:
        """Return the task that the job last reported on, and the fraction of it that was done."""
        found = self.lines and re.match(r"([\w ]+): (\d+)%, ", self.lines[-1])
        return (found[1], int(found[2]) / 100) if found else None

    @property
    def round(self) -> int:
        """Return the round that the job belongs to, or 0 if it belongs to none."""
        found = re.match(r"round_(\d+)_", self.path.stem)
        return int(found[1]) if found else 0


def cpu_seconds(folder: Path, last_round: int = 0) -> dict[str, float]:
    """Return the CPU time of each finished job of a case, without those of any later rounds."""
    logs = [log for log in JobLog.all_in(folder) if log.round <= last_round]
    return {log.path.stem: log.cpu_seconds for log in logs if log.cpu_seconds is not None}

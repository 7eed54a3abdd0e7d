"""Print the warnings, the errors and the summaries of a run when it ends."""

import sys
import textwrap
import time
from dataclasses import dataclass, field
from pathlib import Path

from .job_logs import ERROR_MARK, WARNING_MARK, JobLog

_WIDTH = 80


def wrapped(paragraph: str) -> str:
    """Break a paragraph into lines, but not between a number and its per cent sign."""
    return textwrap.fill(paragraph.replace(" %", "\0%"), _WIDTH).replace("\0", " ")


@dataclass(frozen=True)
class Messages:
    """Find the messages of a run among the files that it has changed in the folder `results`."""

    results: Path = Path("results")
    started: float = field(default_factory=time.time)

    def on_success(self) -> None:
        """Repeat the warnings, and print the summary of each case that this run has built."""
        self._repeat(WARNING_MARK)
        self.print_summaries()

    def print_summaries(self) -> None:
        """Print the summary of each case that this run has built."""
        for summary in sorted(self.results.glob("*/summary.txt")):
            if summary.stat().st_mtime >= self.started:
                paragraphs = summary.read_text("utf-8").splitlines()
                text = "\n".join(map(wrapped, paragraphs))
                report = summary.with_name("report.html").resolve()
                print(f"\n{summary.parent.name}\n{text}\nThe report: {report}", file=sys.stderr)

    def on_error(self) -> None:
        """Repeat the warnings and the errors, which are easy to miss in Snakemake's output."""
        self._repeat(WARNING_MARK)
        self.print_errors()

    def print_errors(self) -> bool:
        """Print the error of each job that has failed, and return whether there was one."""
        return self._repeat(ERROR_MARK)

    def _repeat(self, mark: str) -> bool:
        logs = JobLog.all_in(self.results, self.started)
        found = [(log.path, line) for log in logs for line in log.marked(mark)]
        for path, line in found:
            print(f"\nFrom {path}:\n{line}", file=sys.stderr)
        return bool(found)

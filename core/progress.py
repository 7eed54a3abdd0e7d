"""Report progress as plain log lines, which suit both a terminal and the log of a batch job."""

import logging
import time
from datetime import timedelta

log = logging.getLogger(__name__)

# The level of a log message that gives an early result, which `cdrom run` shows at once.
NOTE = logging.INFO + 5


class Progress:
    """A reporter of the fraction done and the time left, at most every `interval` seconds."""

    def __init__(self, task: str, total: float, interval: float = 10) -> None:
        self._task = task
        self._total = total
        self._interval = interval
        self._first: float | None = None
        self._started = self._shown = 0.0

    def update(self, done: float, note: str = "") -> None:
        """Record that `done` units of the total are finished, and log a line if one is due."""
        now = time.monotonic()
        if self._first is None:  # timing starts here, as the first unit may include compilation
            self._first = done
            self._started = self._shown = now
        if now - self._shown < self._interval or done <= self._first:
            return
        self._shown = now
        left = (now - self._started) * (self._total - done) / (done - self._first)
        share = f"{done / self._total:.0%}, {timedelta(seconds=round(left))} left"
        log.info("%s: %s%s", self._task, share, f" ({note})" if note else "")

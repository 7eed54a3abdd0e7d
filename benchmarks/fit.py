"""Compare `cdrom.fit` with baseline methods on held-out data.

Run as `python -m benchmarks.fit SEED [SET ...]`. A set is a name from fit_sets.py, or a table of
the coordinates of a wake, with two periods to fit and then ten to forecast.
"""

import json
import sys
import time
import warnings

import numpy as np

import cdrom
from cdrom.core.arrays import Array

from .fit_rivals import baselines, error
from .fit_sets import SETS, DataSet

_STARTS = 20


def compare(data: DataSet) -> dict[str, float | str]:
    """Fit every method to a data set, and return the forecast error of each."""
    started = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        model = cdrom.fit((data.spacing * np.arange(len(data.training)), data.training), threads=1)
    seconds = time.perf_counter() - started

    def ours(pasts: Array, steps: int) -> Array:
        times = data.spacing * np.arange(data.history + steps)
        known, later = times[: data.history], times[data.history :]
        return np.array([model.predict(known, past, at=later).coordinates for past in pasts])

    starts = np.unique(
        np.linspace(data.history, len(data.held_out) - data.steps, _STARTS, dtype=int)
    )
    forecasters = {"cdrom": ours} | baselines(data.training, data.spacing, data.steps)
    errors = {
        name: error(forecaster, data.held_out, starts, data.history, data.steps)
        for name, forecaster in forecasters.items()
    }
    # The verdict is compared with the real error over the time that both cover.
    skill = model.skill
    steps = min(round(skill["horizon"] / data.spacing), data.steps)
    curve = np.interp(
        data.spacing * np.arange(1, steps + 1), skill["times"], skill["curves"]["model"]
    )
    verdict = {
        "verdict": float(np.sqrt(np.mean(curve**2))),
        "error_over_its_horizon": error(ours, data.held_out, starts, data.history, steps),
    }
    return {"kind": skill["kind"], "seconds": seconds, **errors, **verdict}


def _wake(path: str) -> DataSet:
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    count, states = len(table) // 6, table[:, 1:]
    return DataSet(table[1, 0] - table[0, 0], states[:count], states, count, len(table) - count)


if __name__ == "__main__":
    for name in sys.argv[2:] or SETS:
        data = SETS[name](np.random.default_rng(int(sys.argv[1]))) if name in SETS else _wake(name)
        print(name, json.dumps(compare(data)), flush=True)

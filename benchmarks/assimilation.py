"""Measure forecasts from noisy, partial and wrong histories, on the held-out runs of a built case.

The results go to assimilation.json in the folder of the case.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cdrom import Forecast, Model
from cdrom.analysis.field_errors import field_error
from cdrom.closure.model.model_file import ModelFile
from cdrom.closure.trajectory import Trajectory
from cdrom.core import artefacts
from cdrom.core.arrays import Array
from cdrom.core.files import write_json
from cdrom.workflow.loading import resolve
from cdrom.workflow.stages.bases import simulated_basis
from cdrom.workflow.stages.data import case_data
from cdrom.workflow.stages.job import Job

# The window of the probes, their noise relative to the fluctuation, and the share that is missing.
_WINDOW, _PROBE_NOISE, _MISSING = ([1, -1], [4, 1]), 0.05, 0.1
# A forecast is timed as the best of this many repeats.
_REPEATS = 5


@dataclass(frozen=True)
class Bench:
    """Hold a model, and make forecasts along held-out runs from each kind of history."""

    stored: ModelFile
    model: Model
    rng: np.random.Generator

    def from_coordinates(self, run: Trajectory, noise: float = 0) -> Forecast:
        """Add noise to the history, as a share of each coordinate's deviation in training."""
        history = run.states[: run.first + 1]
        return self.predict(run, history + noise * self.random_errors(len(history)))

    def random_errors(self, samples: int) -> Array:
        """Return Gaussian errors, (samples, rank), with each coordinate's deviation in training."""
        deviation = self.stored.dynamics.coordinates(self.stored.filter_statistics.states).std(0)
        return deviation * self.rng.normal(size=(samples, len(deviation)))

    def from_probes(self, run: Trajectory, count: int) -> Forecast:
        """Assimilate noisy velocities at random points in the wake, with some missing."""
        return self.model.assimilate(*self.probes(run, count)).predict(at=run.times[run.first :])

    def probes(self, run: Trajectory, count: int) -> tuple[Array, Array, Array]:
        """Return the times, the values and the points of the probes during the history."""
        points = self.rng.uniform(*_WINDOW, (count, 2))
        times, velocity = self.frames(run)
        sampling = self.stored.require_fields().basis.space.sampling(points)[0]
        values, mean = np.array([sampling @ each for each in velocity]), self._mean
        fluctuation = np.sqrt(np.mean((values - sampling @ mean) ** 2))
        values += _PROBE_NOISE * fluctuation * self.rng.normal(size=values.shape)
        values[self.rng.random(values.shape) < _MISSING] = np.nan
        return times, values, points

    def frames(self, run: Trajectory) -> tuple[Array, Array]:
        """Return the times and the simulated velocity of the frames in the history."""
        (path, index), samples = run.frames.source, run.frames.samples
        count = np.count_nonzero(samples <= run.first)
        with artefacts.opened(path, "runs") as file:
            velocity = file["velocity"][:count, index].astype(float)
        return run.times[samples[:count]], velocity.reshape(count, *self._mean.shape)

    def predict(self, run: Trajectory, history: Array) -> Forecast:
        """Forecast from a history of coordinates to the end of a run."""
        return self.model.predict(run.times[: run.first + 1], history, at=run.times[run.first :])

    def from_frames(self, run: Trajectory, change: Callable[[Array], Array]) -> list[str]:
        """Return the warnings of a projection of changed frames, and of a forecast from it."""
        times, velocity = self.frames(run)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            forecast = self.model.predict(times, self.model.project(change(velocity)), run.duration)
        return [*(str(each.message) for each in caught), *forecast.warnings]

    def scores(self, runs: list[Trajectory], forecasts: list[Forecast]) -> dict[str, float]:
        """Return the field error, and how well the error bars and the intervals hold."""
        pairs = list(zip(runs, forecasts))
        misses = np.array([f.coordinates - run.states[run.first :] for run, f in pairs])
        errors = np.linalg.norm(misses, axis=2)[:, 1:]
        bars = np.array([each.expected_error[1:] for each in forecasts])
        fields = [
            field_error(self.stored, "velocity", r, f._states.z) for r, f in pairs if f._states
        ]
        found = {
            "field_error": np.median(fields),
            "coverage": np.mean(errors <= bars),
            "width": np.median(bars / errors),
            "warned": np.mean([bool(each.warnings) for each in forecasts]),
        }
        for name in ("drag", "lift"):
            low, high = np.stack([each.intervals[name] for each in forecasts], axis=1)
            true = np.array([run.signals[name][run.first :] for run in runs])
            found[f"{name}_coverage"] = np.mean((low <= true) & (true <= high))
            found[f"{name}_width"] = np.median((high - low) / np.abs(2 * true - low - high))
        return found

    @property
    def _mean(self) -> Array:
        fields = self.stored.require_fields()
        return fields.basis.mean.reshape(fields.shape(fields.main))


def right_histories(bench: Bench, runs: list[Trajectory]) -> dict[str, Any]:
    """Score the forecasts from each kind of noisy or partial history."""
    kinds: dict[str, Callable[[Trajectory], Forecast]] = {
        "exact": bench.from_coordinates,
        "noise_3": lambda run: bench.from_coordinates(run, 0.03),
        "noise_10": lambda run: bench.from_coordinates(run, 0.1),
        "probes_60": lambda run: bench.from_probes(run, 60),
        "probes_3": lambda run: bench.from_probes(run, 3),
    }
    return {name: bench.scores(runs, list(map(each, runs))) for name, each in kinds.items()}


def wrong_histories(bench: Bench, runs: list[Trajectory]) -> dict[str, float]:
    """Return the share of histories that get a warning, for each fault and for the right frames."""

    def with_a_bad_end(run: Trajectory) -> list[str]:
        history = run.states[: run.first + 1].copy()
        history[-1] += 0.3 * bench.random_errors(1)[0]
        return bench.predict(run, history).warnings

    def shuffled(velocity: Array) -> Array:
        bench.rng.shuffle(velocity[bench.rng.integers(len(velocity))])
        return velocity

    faults: dict[str, Callable[[Trajectory], list[str]]] = {
        "none": lambda run: bench.from_frames(run, lambda velocity: velocity),
        "bad_last_sample": with_a_bad_end,
        "shuffled_frame": lambda run: bench.from_frames(run, shuffled),
        "halved_velocity": lambda run: bench.from_frames(run, lambda velocity: velocity / 2),
        "doubled_velocity": lambda run: bench.from_frames(run, lambda velocity: velocity * 2),
    }
    for name, unit in {"time_tenth": 0.1, "time_double": 2, "time_thousandfold": 1e3}.items():
        faults[name] = partial(_in_time_unit, bench, unit)
    return {name: float(np.mean([bool(f(run)) for run in runs])) for name, f in faults.items()}


def _in_time_unit(bench: Bench, unit: float, run: Trajectory) -> list[str]:
    past = run.until(run.first + 1)
    return bench.model.predict(unit * past.times, past.states, 1).warnings


def costs(bench: Bench, run: Trajectory) -> dict[str, float]:
    """Return the CPU seconds of an exact forecast, and of the filter for each unit of time."""
    times, values, points = bench.probes(replace(run, first=len(run.times) - 1), 60)
    noise, half = bench.model.assimilate(times, values, points).noise, len(times) // 2

    def updates() -> float:
        followed = bench.model.assimilate(times[:half], values[:half], points, noise=noise)
        started = time.process_time()
        for index in range(half, len(times)):
            followed.update(times[index], values[index])
        return (time.process_time() - started) / (times[-1] - times[half - 1])

    def forecast() -> float:
        started = time.process_time()
        bench.predict(run, run.states[: run.first + 1])
        return time.process_time() - started

    return {each.__name__: min(each() for _ in range(_REPEATS)) for each in (updates, forecast)}


def held_out_runs(folder: Path, case: str) -> dict[str, list[Trajectory]]:
    """Read the held-out starts and kicks of a built-in case, which may reuse another's runs."""
    settings = resolve(case, {})
    files = {path.stem: [path] for path in (folder.parent / (settings.reuse or case)).glob("*.h5")}
    files |= {path.stem: [path] for path in folder.glob("*.h5")}
    for group in ("record", "test", "test_kicks"):
        files[group] = sorted(
            (folder.parent / (settings.reuse or case) / "flow").glob(f"{group}_[0-9]*.h5")
        )
    job = Job(settings, {}, {}, files, {})
    framed = ("test", "test_kicks")
    groups = case_data(job, simulated_basis(job), framed, with_norms=framed).groups
    return {"starts": groups["test"], "kicks": groups["test_kicks"]}


def main() -> None:
    """Measure one case, and write and print the results."""
    parser = argparse.ArgumentParser("python -m benchmarks.assimilation", description=__doc__)
    parser.add_argument("folder", type=Path, help="a case's results, such as results/cylinder_rich")
    folder = parser.parse_args().folder
    stored, groups = ModelFile.read(folder / "model.h5"), held_out_runs(folder, folder.name)
    bench = Bench(stored, Model(stored), np.random.default_rng(0))
    results: dict[str, Any] = {kind: right_histories(bench, runs) for kind, runs in groups.items()}
    results["warned"] = wrong_histories(bench, [*groups["starts"], *groups["kicks"]])
    results["seconds"] = costs(bench, groups["starts"][0])
    write_json(folder / "assimilation.json", results)
    print((folder / "assimilation.json").read_text())


if __name__ == "__main__":
    main()

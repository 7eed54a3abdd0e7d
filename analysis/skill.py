"""Measure the forecast skill of a model's coordinates.

A `Measured` is a pair of metrics and the curves behind them.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.stats import wasserstein_distance

from ..closure.model.dynamics import Dynamics, for_each
from ..closure.model.integration import RunStart, continue_from
from ..closure.model.neural import NeuralDynamics
from ..closure.trajectory import Trajectory
from ..core import parallel
from ..core.arrays import Array
from ..core.artefacts import Tree
from .chaos import correlation_dimension, lyapunov_exponent
from .signals import amplitude, distances, frequency, relative_error, rms_norm

type Measured = tuple[dict[str, Any], Tree]

# A forecast is lost when its error exceeds this fraction of the rms norm of the coordinates.
_LOST = 0.5
_TOGETHER = 8


def follow(dynamics: Dynamics, runs: Sequence[Trajectory]) -> Array:
    """Forecast equally long runs from the end of their history. Return z, (runs, samples, size)."""
    times = runs[0].times[runs[0].first :]
    return continue_from(dynamics, [(run, run.first) for run in runs], times - times[0])


def conditions_of(curve: Tree) -> Array:
    """Return the conditions at each state of a stored curve. Format 1 stores only parameters."""
    return for_each(curve["conditions" if "conditions" in curve else "parameters"], len(curve["z"]))


def errors(dynamics: Dynamics, runs: Sequence[Trajectory], samples: int | None = None) -> Array:
    """Return the relative error, (runs,), of a free run along the first `samples` of each run."""
    runs = [run.until(samples) for run in runs] if samples else runs
    forecasts = dynamics.coordinates(follow(dynamics, runs))
    return np.array([relative_error(a, run.states[run.first :]) for a, run in zip(forecasts, runs)])


def cycle_errors(dynamics: Dynamics, runs: Sequence[Trajectory]) -> dict[str, Any]:
    """Return the worst relative errors of amplitude and frequency over the last fifth of runs."""
    rows = []
    for run, forecast in zip(runs, dynamics.coordinates(follow(dynamics, runs))):
        end = slice(-max(len(forecast) // 5, 8), None)
        times, both = run.times[end], (forecast[end], run.states[end])
        with np.errstate(all="ignore"):
            sizes = [amplitude(states) for states in both]
            rates = [frequency(times, states[:, 0]) for states in both]
        rows.append([abs(sizes[0] / sizes[1] - 1), abs(rates[0] / rates[1] - 1)])
    worst = np.nan_to_num(rows, nan=np.inf, posinf=np.inf).max(axis=0)
    return {"amplitude_error": worst[0], "strouhal_error": worst[1]}


def spread_starts(runs: Sequence[Trajectory], count: int, samples: int) -> list[RunStart]:
    """Spread about `count` starts evenly, each followed by `samples` of data.

    If a run has no history, its first samples are kept for that purpose.
    """
    starts = []
    for run in runs:
        first = run.first or min(len(run.times) // 20, 500)
        last = max(len(run.times) - samples, first)
        starts += [(run, int(at)) for at in np.linspace(first, last, -(-count // len(runs)))]
    return starts


def times_until_lost(times: Array, growth: Array) -> Array:
    """Return the time, (runs,), at which each forecast is lost, or else the last time.

    `growth`, (runs, times), holds the errors in units of the rms norm of the coordinates.
    """
    lost = np.column_stack([growth[:, :-1] > _LOST, np.ones(len(growth), bool)])
    return times[lost.argmax(axis=1)]


def valid_time(
    dynamics: Dynamics, runs: Sequence[Trajectory], count: int, samples: int, rank: int
) -> tuple[float, Tree]:
    """Measure the median time until the first `rank` coordinates are off by half their rms norm.

    Return that time, and the curves that the report draws.
    """
    times, curves = valid_times(dynamics, runs, count, samples, rank)
    return np.median(times), curves


def valid_times(
    dynamics: Dynamics, runs: Sequence[Trajectory], count: int, samples: int, rank: int
) -> tuple[Array, Tree]:
    """Return the valid time of each of about `count` forecasts, and the curves of the report."""
    starts = spread_starts(runs, count, samples)
    samples = min(samples, *(len(run.times) - at for run, at in starts))
    times = runs[0].times[:samples] - runs[0].times[0]
    z = continue_from(dynamics, starts, times)
    forecasts = dynamics.coordinates(z)[..., :rank]
    truths = np.array([run.states[at : at + samples, :rank] for run, at in starts])
    states = np.vstack([run.states[run.first :, :rank] for run in runs])
    growth = distances(forecasts, truths) / rms_norm(states)
    curves = {"times": times, "growth": np.median(growth, axis=0), "parameters": runs[0].parameters}
    curves["conditions"] = runs[0].conditions(times + runs[0].times[starts[0][1]])
    curves |= {"z": z[0], "forecast": forecasts[0], "truth": truths[0]}
    return times_until_lost(times, growth), curves


def invariants(records: Sequence[Array], spacing: float) -> Measured:
    """Measure the median Lyapunov exponent and correlation dimension of several records."""
    slopes = {
        "lyapunov": [lyapunov_exponent(states, spacing) for states in records],
        "correlation_dimension": [correlation_dimension(states) for states in records],
    }
    metrics = {name: np.median([each.value for each in found]) for name, found in slopes.items()}
    return metrics, {name: vars(found[0]) for name, found in slopes.items()}


def median_exponent(records: Sequence[Array], spacing: float) -> dict[str, float]:
    """Return the median Lyapunov exponent of the records, and its bootstrap standard error.

    Many records are needed, because the estimate from one can be wrong by half.
    """
    values = [lyapunov_exponent(states, spacing).value for states in records]
    resampled = np.random.default_rng(0).choice(values, (1000, len(values)))
    return {
        "lyapunov_of_runs": float(np.median(values)),
        "lyapunov_of_runs_error": float(np.median(resampled, axis=1).std()),
    }


def statistics(
    dynamics: Dynamics, starts: Sequence[RunStart], duration: float, data: Array
) -> Measured:
    """Compare the distribution and the energy of free runs with `data`, (samples, rank).

    Only the runs that stay bounded are compared, and `bounded_fraction` gives their share.
    """
    times = np.arange(0, duration, dynamics.spacing)
    runs = _free_runs(dynamics, starts, times)[..., : data.shape[1]]
    bounded = _bounded(runs, data)
    metrics = {"bounded_fraction": bounded.mean()}
    if not bounded.any():
        return metrics, {}
    states = runs[bounded].reshape(-1, data.shape[1])
    gaps = [wasserstein_distance(ours, true) / true.std() for ours, true in zip(states.T, data.T)]
    metrics["wasserstein"] = np.mean(gaps)
    metrics["energy_ratio"] = np.mean(states**2) / np.mean(data**2)
    return metrics, {"states": states[:: 1 + len(states) // 50_000]}


def stay_bounded(
    dynamics: Dynamics, starts: Sequence[RunStart], duration: float, data: Array
) -> bool:
    """Return whether all free runs stay within three times the largest norm in `data`."""
    runs = _free_runs(dynamics, starts, np.arange(0, duration, dynamics.spacing))
    return bool(_bounded(runs, data).all())


def _bounded(runs: Array, data: Array) -> Array:
    return distances(runs, 0 * runs[:1, :1]).max(axis=1) < 3 * np.linalg.norm(data, axis=1).max()


def long_records(dynamics: Dynamics, starts: Sequence[RunStart], samples: int) -> list[Array]:
    """Return the coordinates, each (samples, rank), of the free runs that do not diverge."""
    times = dynamics.spacing * np.arange(samples)
    return [states for states in _free_runs(dynamics, starts, times) if np.abs(states).max() < 1e30]


def _free_runs(dynamics: Dynamics, starts: Sequence[RunStart], times: Array) -> Array:
    """Return coordinates, (starts, times, rank). Few run at once, as z is much larger than a."""
    blocks = parallel.blocks(range(len(starts)), _TOGETHER)
    return np.vstack(
        [dynamics.coordinates(continue_from(dynamics, starts[rows], times)) for rows in blocks]
    )


def far_starts(
    dynamics: NeuralDynamics, data: Sequence[Trajectory], count: int, seed: int
) -> float:
    """Test the safeguard with random starts at 1 to 100 times the radius of the data.

    Return the fraction of runs that enter the certified radius and stay inside it.
    """
    rng, guard = np.random.default_rng(seed), dynamics.safeguard
    radius = max(np.linalg.norm(run.states, axis=1).max() for run in data)
    directions = rng.standard_normal((count, dynamics.rank))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    states = directions * radius * np.geomspace(1, 100, count)[:, None]
    parameters = np.array([data[index].parameters for index in rng.integers(len(data), size=count)])
    given = zip(states, dynamics.at_rest(parameters))
    starts = np.array([dynamics.initial_state(np.zeros(1), a[None], mu) for a, mu in given])
    farthest = np.linalg.norm(starts[:, : dynamics.rank], axis=1).max()
    duration = (max(np.log(farthest / guard.certified), 0) + 20) / guard.decay
    z = dynamics.integrate(starts, parameters, np.arange(0, duration, dynamics.step))
    inside = np.linalg.norm(z[..., : dynamics.rank], axis=2) <= guard.certified * (1 + 1e-6)
    stayed = (inside == np.logical_or.accumulate(inside, axis=1)).all(axis=1) & inside[:, -1]
    return float(np.mean(stayed & np.isfinite(z).all(axis=(1, 2))))

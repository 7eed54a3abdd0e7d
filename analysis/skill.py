"""How well a model forecasts. Each measure gives its metrics, and the curves behind them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.stats import wasserstein_distance

from ..closure.model.dynamics import Dynamics
from ..closure.model.integration import continue_from, integrate
from ..closure.trajectory import Trajectory
from ..core.arrays import Array
from ..core.artefacts import Tree
from .chaos import correlation_dimension, lyapunov_exponent
from .signals import amplitude, distances, frequency, relative_error

type Measured = tuple[dict[str, Any], Tree]


def follow(dynamics: Dynamics, runs: Sequence[Trajectory]) -> Array:
    """z along runs of one length, from the end of their history: (runs, samples, size)."""
    times = runs[0].times[runs[0].first :]
    return continue_from(dynamics, [(run, run.first) for run in runs], times - times[0])


def errors(dynamics: Dynamics, runs: Sequence[Trajectory], samples: int | None = None) -> Array:
    """The relative error of one free run along each, over its first `samples`."""
    runs = [run.until(samples) for run in runs] if samples else runs
    forecasts = dynamics.coordinates(follow(dynamics, runs))
    return np.array([relative_error(a, run.states[run.first :]) for a, run in zip(forecasts, runs)])


def cycle_errors(dynamics: Dynamics, runs: Sequence[Trajectory]) -> dict[str, Any]:
    """The worst errors in amplitude and frequency over the last fifth of long free runs."""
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


def spread_starts(run: Trajectory, count: int, samples: int) -> Array:
    """Evenly spread, with `samples` to follow, and some history even in a record with no past."""
    first = run.first or min(len(run.times) // 20, 500)
    return np.linspace(first, max(len(run.times) - samples, first), count, dtype=int)


def valid_time(
    dynamics: Dynamics, run: Trajectory, count: int, samples: int, rank: int
) -> Measured:
    """The median time until the first `rank` coordinates are off by half their rms norm."""
    starts = spread_starts(run, count, samples)
    samples = min(samples, len(run.times) - starts[-1])
    times = run.times[:samples] - run.times[0]
    forecasts = dynamics.coordinates(continue_from(dynamics, [(run, at) for at in starts], times))
    truths = np.array([run.states[at : at + samples, :rank] for at in starts])
    size = np.linalg.norm(run.states[run.first :, :rank]) / np.sqrt(len(run.times) - run.first)
    growth = distances(forecasts[..., :rank], truths) / size
    off = np.column_stack([growth[:, :-1] > 0.5, np.ones(len(starts), bool)])
    curves = {"times": times, "growth": np.median(growth, axis=0), "start": starts[0]}
    curves |= {"forecast": forecasts[0, :, :rank], "truth": truths[0]}
    return {"valid_time": np.median(times[off.argmax(axis=1)])}, curves


def invariants(records: Sequence[Array], spacing: float) -> Measured:
    """The medians, over records, of the Lyapunov exponent and the correlation dimension."""
    slopes = {
        "lyapunov": [lyapunov_exponent(states, spacing) for states in records],
        "correlation_dimension": [correlation_dimension(states) for states in records],
    }
    metrics = {name: np.median([each.value for each in found]) for name, found in slopes.items()}
    return metrics, {name: vars(found[0]) for name, found in slopes.items()}


def statistics(
    dynamics: Dynamics, run: Trajectory, starts: Array, duration: float, data: Array
) -> Measured:
    """Free runs against `data`, the whole record. All but the first metric are of bounded runs."""
    times = np.arange(0, duration, dynamics.spacing)
    runs = dynamics.coordinates(continue_from(dynamics, [(run, at) for at in starts], times))
    bounded = distances(runs, 0 * runs[:1, :1]).max(axis=1) < 3 * np.linalg.norm(data, axis=1).max()
    metrics = {"bounded_fraction": bounded.mean()}
    if not bounded.any():
        return metrics, {}
    states = runs[bounded].reshape(-1, dynamics.rank)
    gaps = [wasserstein_distance(ours, true) / true.std() for ours, true in zip(states.T, data.T)]
    metrics["wasserstein"] = np.mean(gaps)
    metrics["energy_ratio"] = np.mean(states**2) / np.mean(data**2)
    return metrics, {"states": states[:: 1 + len(states) // 50_000]}


def long_records(dynamics: Dynamics, run: Trajectory, starts: Array, samples: int) -> list[Array]:
    """Those free runs of `samples` that stay finite."""
    times = dynamics.spacing * np.arange(samples)
    runs = dynamics.coordinates(continue_from(dynamics, [(run, at) for at in starts], times))
    return [states for states in runs if np.abs(states).max() < 1e30]


def far_starts(dynamics: Dynamics, data: Sequence[Trajectory], count: int, seed: int) -> float:
    """The share of starts, at 1 to 100 times the data's radius, that enter the certified radius
    and stay in it."""
    rng, guard = np.random.default_rng(seed), dynamics.safeguard
    radius = max(np.linalg.norm(run.states, axis=1).max() for run in data)
    directions = rng.standard_normal((count, dynamics.rank))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    states = directions * radius * np.geomspace(1, 100, count)[:, None]
    parameters = np.array([data[index].parameters for index in rng.integers(len(data), size=count)])
    starts = np.array(
        [dynamics.initial_state(np.zeros(1), a[None], mu) for a, mu in zip(states, parameters)]
    )
    farthest = np.linalg.norm(starts[:, : dynamics.rank], axis=1).max()
    duration = (max(np.log(farthest / guard.certified), 0) + 20) / guard.decay
    z = integrate(dynamics, starts, parameters, np.arange(0, duration, dynamics.step))
    inside = np.linalg.norm(z[..., : dynamics.rank], axis=2) <= guard.certified * (1 + 1e-6)
    stayed = (inside == np.logical_or.accumulate(inside, axis=1)).all(axis=1) & inside[:, -1]
    return float(np.mean(stayed & np.isfinite(z).all(axis=(1, 2))))

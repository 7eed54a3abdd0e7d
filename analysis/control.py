"""Measure the performance of a feedback controller in runs of the flow solver."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..closure.settings import Cost
from ..core import artefacts, parallel
from ..core.arrays import Array
from ..core.artefacts import Tree
from ..datasets.case_basis import CaseBasis
from ..datasets.frames import frames_in

# This last fraction of the controlled time is scored, as the flow should have settled by then.
_SCORED_SHARE = 0.3


def scored_samples(times: Array, switched_on: float) -> Array:
    """Return a mask, (samples,), of the last part of the time for which the controller acts."""
    return times > times[-1] - _SCORED_SHARE * (times[-1] - max(switched_on, times[0])) * (1 - 1e-9)


@dataclass(frozen=True)
class ControlSignals:
    """Hold the signals that enter the cost, over the scored time. Most are (samples, runs)."""

    drag: Array
    lift: Array
    energy: Array
    """The kinetic energy of the fluctuations, known only where fields were recorded."""
    offsets: Array
    """The inputs minus their rest values, (samples, runs, inputs)."""
    half_range: Array
    """Half the allowed range of each input, (inputs,)."""

    def cost(self, weights: Cost) -> Array:
        """Return the cost of each run, (runs,)."""
        effort = np.sum((self.offsets / self.half_range) ** 2, axis=2)
        return weights.of(self.drag, self.lift, self.energy, effort)

    def worst(self, runs: Array, weights: Cost) -> dict[str, float]:
        """Return the largest value of each metric among the runs that `runs` indexes."""
        each = {
            "cost": self.cost(weights),
            "drag": self.drag.mean(axis=0),
            "mean_lift": np.abs(self.lift.mean(axis=0)),
            "lift_deviation": self.lift.std(axis=0),
            "energy": self.energy.mean(axis=0),
            "input_rms": np.sqrt(np.sum(self.offsets**2, axis=2).mean(axis=0)),
        }
        return {key: float(values[runs].max()) for key, values in each.items()}


def control_metrics(
    signals: ControlSignals, roles: Array, weights: Cost, rest: Array, steady_drag: float | None
) -> dict[str, Any]:
    """Compare the controller with no control and with the best constant input, on test runs.

    `roles`, (runs,), gives the role of each run, as control/test.h5 stores it.
    """
    metrics: dict[str, Any] = signals.worst(roles == "law", weights)
    runs = {role: roles == role for role in ("noisy", "uncontrolled")}
    if (constants := np.flatnonzero(roles == "constant")).size:
        # The best constant input is chosen with no penalty on its effort or its mean lift.
        free = weights.model_copy(update={"effort": 0, "mean_lift": 0})
        best = constants[signals.cost(free)[constants].argmin()]
        runs["constant"] = np.array([best])
        metrics["constant_input"] = rest + signals.offsets[-1, best]
    for role, chosen in runs.items():
        metrics |= {f"{role}_{key}": v for key, v in signals.worst(chosen, weights).items()}
    del metrics["uncontrolled_input_rms"]
    saved = metrics["uncontrolled_drag"] - metrics["drag"]
    metrics["drag_reduction"] = saved / metrics["uncontrolled_drag"]
    if steady_drag is not None:
        metrics["steady_drag"] = steady_drag
        metrics["excess_drag_removed"] = saved / (metrics["uncontrolled_drag"] - steady_drag)
    return metrics


def read_control_signals(path: Path, basis: CaseBasis, energy_unit: float) -> ControlSignals:
    """Read the scored part of each run in a file, or of a record."""
    actuation, product = basis.actuation, basis.space.inner_product
    with artefacts.opened(path, None) as file:
        tree = artefacts.get(
            file, (*artefacts.STAMP, "values", "velocity", "pressure", "actuation")
        )
        window = scored_samples(tree["times"], tree.get("switched_on", 0))
        samples, fields = frames_in(file, mesh=basis.mesh)
        velocity = fields["velocity"].only(window[samples])
        frames = [slice(n, n + 1) for n in range(len(velocity))]
        mean = sum(velocity[frame][0].astype(float) for frame in frames) / len(frames)
        changes = (velocity[frame][0] - mean for frame in frames)
        energy = np.array([np.vecdot(each @ product, each) for each in changes]) / 2 / energy_unit
    energy = parallel.total(energy, basis.mesh.comm)
    drag, lift = (tree["signals"][window, :, tree["names"].index(n)] for n in ("drag", "lift"))
    offsets = np.zeros((*drag.shape, len(actuation.rest)))
    if "inputs" in tree:
        offsets = tree["inputs"][window] - actuation.rest
    return ControlSignals(drag, lift, energy, offsets, np.ptp(actuation.limits, axis=0) / 2)


def control_curves(path: Path, costs: Array) -> Tree:
    """Read the curves of the uncontrolled test run, and of the controlled one that costs most."""
    test = artefacts.read(path, "runs", skip=("values", "velocity", "pressure"))
    worst = int(np.where(np.array(test["roles"]) == "law", costs, -np.inf).argmax())
    curves: Tree = {"times": test["times"] - test["switched_on"]}
    with artefacts.opened(path, "runs") as file:
        for name, run in (("uncontrolled", test["roles"].index("uncontrolled")), ("law", worst)):
            curves[name] = {
                n: test["signals"][:, run, test["names"].index(n)] for n in ("drag", "lift")
            }
            curves[name] |= {
                "inputs": test["inputs"][:, run],
                "velocity": file["velocity"][-1, run],
            }
    return curves


def simulated_time(path: Path) -> float:
    """Return the total time of all runs in a file, including the time they took to settle."""
    with artefacts.opened(path, None) as file:
        return float(file["times"][-1] * len(file["parameters"]))

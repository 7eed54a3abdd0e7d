"""Stream a simulation to HDF5 with checkpoints, so that a killed job loses little work."""

import logging
import time
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ..core import parallel
from ..core.arrays import Array
from ..core.artefacts import Tree
from ..core.checkpoints import Checkpoint
from ..core.distribution import Distribution
from ..core.parallel import Communicator
from ..core.progress import Progress
from .draft import Draft

log = logging.getLogger(__name__)

# Samples are computed in chunks of this size. A checkpoint can be saved after each chunk, and a
# blow-up repeats at most one chunk.
_CHUNK = 50
_FRAMED = {"velocity", "pressure"}


class Simulation(Protocol):
    """A block of runs that advance together.

    All ranks call every method, and each has only its part of the fields.
    """

    time_step: float
    distributions: dict[str, Distribution]
    """The distribution of each field among the samples and in the state, by its name."""

    def sample(
        self, indices: range, observe: Callable[[Array], Array], frames: Container[int]
    ) -> dict[str, Array]:
        """Advance through the samples `indices`, where sample 0 is the initial state.

        Each returned array is (samples, runs, ...). `values` is the result of `observe` for the
        fields, (runs, size), and `signals` holds the forces and probes. A flow also returns its
        `inputs`, and its `velocity` and `pressure` at the samples in `frames`.
        """

    def state(self) -> Tree:
        """Return the state for a checkpoint."""
        ...

    def restore(self, state: Tree) -> None:
        """Continue from the result of `state`."""
        ...


@dataclass(frozen=True)
class Plan:
    """A plan to skip `skip` samples, and then to record `count` samples that are `spacing`
    apart.
    """

    kind: str
    spacing: float
    skip: int
    count: int
    shapes: dict[str, tuple[int, int]]
    """The shape of one sample of each array that is kept."""
    observe: Callable[[Array], Array] | None = None
    """The function from the fields to the `values`. By default the fields themselves are kept."""
    precision: str = "float64"
    stride: int = 1
    """The number of samples from one frame to the next."""
    extras: Tree = field(default_factory=dict)
    settings: Mapping[str, Any] | None = None

    @property
    def frames(self) -> Array:
        """The samples whose whole fields are kept.

        They include the last, to avoid extrapolation.
        """
        if not self.shapes.keys() & _FRAMED:
            return np.empty(0, int)
        return np.union1d(np.arange(0, self.count, self.stride), [self.count - 1])

    @property
    def arrays(self) -> dict[str, tuple[tuple[int, ...], np.dtype]]:
        """The shape and the type of each array that is kept."""
        kinds = {"values": self.precision, "signals": "float64", "inputs": "float64"}
        return {
            name: (
                (len(self.frames) if name in _FRAMED else self.count, *shape),
                np.dtype(kinds.get(name, "float32")),
            )
            for name, shape in self.shapes.items()
        }

    @property
    def header(self) -> Tree:
        """The contents of the file besides those arrays. Two numbers are filled in at the end."""
        times = self.spacing * (self.skip + np.arange(self.count))
        tree = self.extras | {"times": times, "time_step": np.zeros(()), "seconds": np.zeros(())}
        return tree | ({"frames": self.frames} if len(self.frames) else {})


def record(
    simulation: Simulation, plan: Plan, path: Path, checkpoint: Checkpoint, comm: Communicator
) -> None:
    """Run a simulation and write it to `path`, which appears only once it is complete.

    The simulation resumes from the checkpoint, if that is valid.
    """
    parts = dict(simulation.distributions)
    if not plan.observe and "velocity" in parts:
        parts["values"] = parts["velocity"]
    draft = Draft(checkpoint.path.with_suffix(".draft"), plan.arrays, parts, comm)
    saved = checkpoint.load(comm, simulation.distributions)
    done, end = 0, plan.skip + plan.count
    if saved and draft.resume(saved):
        done = saved["done"]
        simulation.restore(saved["simulation"])
    else:
        draft.create(plan.kind, plan.header, plan.settings)
    log.info("%d samples with a time step of %.4g", end, simulation.time_step)
    progress = Progress("simulating", end)
    frames = set((plan.skip + plan.frames).tolist())
    costs = []
    while done < end:
        chunk = range(done, min(done + _CHUNK, end))
        started = time.perf_counter()
        rows = simulation.sample(chunk, plan.observe or np.asarray, frames)
        costs.append((time.perf_counter() - started) / (len(chunk) * plan.spacing))
        for name in rows.keys() - _FRAMED:
            rows[name] = rows[name][max(plan.skip - done, 0) :]
        draft.append(rows)
        done = chunk.stop
        if done < end and parallel.agreed(checkpoint.due(), comm):
            checkpoint.save(
                {"done": done, "simulation": simulation.state(), **draft.commit()}, comm
            )
        progress.update(done, f"t = {(done - 1) * plan.spacing:.4g}")
    draft.finish(path, {"time_step": simulation.time_step, "seconds": float(np.median(costs))})
    if parallel.is_first(comm):
        checkpoint.discard()

"""Errors of whole fields. The modes are orthonormal, so their coordinates give them exactly."""

import numpy as np

from ..closure.model.model_file import ModelFile
from ..closure.trajectory import Trajectory
from ..core.arrays import Array
from .signals import distances


def squared_norms(stored: ModelFile, name: str, run: Trajectory, z: Array) -> tuple[Array, Array]:
    """At each usable frame of a run: of forecast minus simulation, and of simulation minus mean.

    `z` are the model's states from the end of the run's history.
    """
    samples, true = run.framed(name)
    z = z[samples - run.first]
    decoder = stored.fields.decoders.get(name)
    conditions = run.conditions(run.times[samples])
    found = decoder.coefficients.along(stored.dynamics, z, conditions) if decoder else 0 * true
    if name == stored.fields.main:
        true = np.hstack([run.states[samples], true])
        found = np.hstack([stored.dynamics.coordinates(z), found])
    missed = run.frames.missed[name][run.usable_frames()]
    with np.errstate(over="ignore"):
        return distances(found, true) ** 2 + missed, np.sum(true**2, axis=1) + missed


def field_error(stored: ModelFile, name: str, run: Trajectory, z: Array) -> float:
    misses, sizes = squared_norms(stored, name, run, z)
    return float(np.sqrt(misses.sum() / sizes.sum()))


def has_field(run: Trajectory, name: str) -> bool:
    return name in run.frames.missed and len(run.usable_frames()) > 0

"""Compute the errors of whole fields exactly from their coefficients on orthonormal modes."""

import numpy as np

from ..closure.model.model_file import ModelFile
from ..closure.trajectory import Trajectory
from ..core.arrays import Array
from .signals import distances


def squared_norms(stored: ModelFile, name: str, run: Trajectory, z: Array) -> tuple[Array, Array]:
    """Return the squared norms of forecast minus simulation, and of simulation minus mean.

    Both are (frames,), at the usable frames of the run. `z`, (samples, size), holds the model's
    states from the end of the run's history.
    """
    samples, true = run.framed(name)
    z = z[samples - run.first]
    decoder = stored.decoders.get(name)
    conditions = run.conditions(run.times[samples])
    found = decoder.coefficients.along(stored.dynamics, z, conditions) if decoder else 0 * true
    if name == stored.require_fields().main:
        true = np.hstack([run.states[samples], true])
        found = np.hstack([stored.dynamics.coordinates(z), found])
    missed = run.frames.missed[name][run.usable_frames()]
    with np.errstate(over="ignore"):
        fluctuation = true - true.mean(axis=0) if run.frames.has_own_mean else true
        return distances(found, true) ** 2 + missed, np.sum(fluctuation**2, axis=1) + missed


def field_error(stored: ModelFile, name: str, run: Trajectory, z: Array) -> float:
    """Return the rms error of a field along a run, relative to its rms fluctuation."""
    misses, sizes = squared_norms(stored, name, run, z)
    return float(np.sqrt(misses.sum() / sizes.sum()))


def has_field(run: Trajectory, name: str) -> bool:
    """Return whether the run has the field at any usable frame."""
    return name in run.frames.missed and len(run.usable_frames()) > 0

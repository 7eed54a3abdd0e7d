"""Build linear models from the dynamic mode decomposition (DMD) of time-delay coordinates."""

from collections.abc import Iterator, Sequence
from dataclasses import fields

import numpy as np

from ...core.arrays import Array
from ..model.dynamics import Dynamics
from ..model.linear import LinearDynamics
from ..trajectory import Trajectory
from .series import evenly_spaced

# The lengths of the delay window to try, in periods, and its limit as a fraction of a run.
_WINDOWS, _LONGEST = (0.125, 0.25, 0.5, 1, 2, 4, 8, 16), 0.4
_SIZES = (2, 3, 4, 6, 8, 10, 12, 16, 20, 24, 32, 48)
# The Hankel matrix of delayed coordinates is subsampled to about this size.
_MOST_ROWS, _MOST_COLUMNS = 3000, 400
# Noise and a short record look like decay. Each model is therefore also tried with no decay in the
# modes that lose less than this fraction in a period.
_STEADY = 0.05
_SHIFTS_PER_PERIOD = 40
_ROUNDING = 1e-11

# A form is the number of samples in the window, the rank of the DMD, and whether weak decay is set
# to zero.
type Form = tuple[int, int, bool]


def windows_for(base: Dynamics, runs: Sequence[Trajectory]) -> list[int]:
    """Return the lengths of the delay windows to try, in samples. A length of 0 means no delays."""
    longest = _LONGEST * np.median([run.duration for run in runs])
    lengths = np.minimum(2 * base.half_period * np.array(_WINDOWS), longest)
    return np.unique([0, *(lengths / base.spacing).astype(int)]).tolist()


def linear_models(
    base: Dynamics, runs: Sequence[Trajectory], windows: Sequence[int]
) -> Iterator[tuple[Form, Dynamics]]:
    """Yield a DMD model for each form, with the scaling of `base`. Growth rates are capped at 0."""
    series = [evenly_spaced(base, run) for run in runs]
    period = 2 * base.half_period
    shift = int(np.clip(period / _SHIFTS_PER_PERIOD / base.spacing, 1, max(map(len, series)) / 20))
    shift = max(shift, 1)
    common = {each.name: getattr(base, each.name) for each in fields(Dynamics)}
    del common["rates"]
    for window in windows:
        now, then = _delayed(series, window, shift)
        if len(now) < 2:
            continue
        mean = now.mean(axis=0)
        _, sizes, directions = np.linalg.svd(now - mean, full_matrices=False)
        held = int(np.sum(sizes > _ROUNDING * sizes[0]))
        for size in np.unique(np.minimum([*_SIZES, base.rank], held)).tolist() if held else ():
            basis = directions[:size]
            found = _dmd_modes(
                (now - mean) @ basis.T, (then - mean) @ basis.T, basis[:, : base.rank]
            )
            if found is None:
                continue
            factors, shapes, rest = found
            exponents = np.log(factors) / (shift * base.spacing)
            noise = max(float(np.sqrt(np.sum(sizes[size:] ** 2) / now.size)), _ROUNDING)
            for steady in (False, True):
                decay = np.where(exponents.real * period < -_STEADY * steady, -exponents.real, 0)
                model = LinearDynamics(
                    **common,
                    rates=np.tile(decay, 2),
                    exponents=1j * exponents.imag - decay,
                    shapes=shapes,
                    offset=mean[: base.rank] + rest,
                    window=window * base.spacing,
                    noise=noise,
                    trusted_radius=base.trusted_radius,
                )
                yield (window, size, steady), model


def _delayed(series: Sequence[Array], window: int, shift: int) -> tuple[Array, Array]:
    """Return the Hankel matrix, whose rows are windows, and the same `shift` samples later."""
    rank = series[0].shape[1]
    lags = np.arange(0, window + 1, 1 + window // max(_MOST_COLUMNS // rank, 2))
    stride = 1 + sum(map(len, series)) // _MOST_ROWS
    rows = [np.arange(0, len(x) - window - shift, stride)[:, None] + lags for x in series]
    now, then = (
        np.vstack([x[at + lead].reshape(-1, len(lags) * rank) for x, at in zip(series, rows)])
        for lead in (0, shift)
    )
    return now, then


def _dmd_modes(now: Array, then: Array, readout: Array) -> tuple[Array, Array, Array] | None:
    """Return the discrete-time eigenvalues, the modes and the fixed point of the affine fit.

    The columns of `now` must be orthogonal and have zero mean. Return None if no mode is usable.
    """
    step = then.T @ now / np.sum(now**2, axis=0)
    try:
        rest = np.linalg.solve(np.eye(len(step)) - step, then.mean(axis=0))
        factors, vectors = np.linalg.eig(step)
        amplitudes = np.linalg.solve(vectors, (now - rest).T)
    except np.linalg.LinAlgError:
        return None
    sizes = np.sqrt(np.mean(np.abs(amplitudes) ** 2, axis=1)) * np.where(factors.imag, 2, 1)
    shapes = sizes[:, None] * vectors.T @ readout
    # Keep one of each conjugate pair. A negative real eigenvalue has no continuous-time form.
    kept = (factors.imag > 0) | ((factors.imag == 0) & (factors.real > 0))
    if not kept.any():
        return None
    return factors[kept].astype(complex), shapes[kept].astype(complex), rest @ readout

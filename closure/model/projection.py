"""Project a user's fields on a model's modes, and notice those that lie far outside the modes."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ...core import parallel
from ...core.arrays import Array
from ...core.errors import CdromError
from .model_file import ModelFile

# So many samples are projected together, so that a memory map is never read whole.
_BLOCK = 64
# The residual is the part of a fluctuation that no mode holds. It may be this many times the
# typical fluctuation, which leaves room for noise of a tenth of the mean speed of a wake.
_LIMIT = 1.2
# Without a decoder's modes, it may be as large as if the model's held a tenth of the energy.
_LIMIT_WITHOUT_DECODER = 3.0
# If the residual of validation data is known, it may be this many times that.
_MARGIN = 3.0
# A wrong factor puts the residual along the mean field, where noise has almost no part. So that
# component has a lower limit, which is this share of the other.
_ALONG_THE_MEAN = 0.25
_LISTED = 5


def project(stored: ModelFile, velocity: ArrayLike) -> tuple[Array, Array]:
    """Check a user's fields, (..., points, components), and return their coordinates.

    The second result says which of the samples lie far outside the modes, (samples,).
    """
    fields = stored.require_fields()
    given, basis = _checked(velocity, fields.shape(fields.main)), fields.basis
    rows = given.reshape(-1, *given.shape[-2:])
    coordinates, is_far = np.empty((len(rows), len(basis.modes))), np.empty(len(rows), bool)
    for block in parallel.blocks(range(len(rows)), _BLOCK):
        values = rows[block].reshape(-1, len(basis.mean))
        if not np.isfinite(values).all():
            raise CdromError("the velocity has values that are not finite")
        fluctuations = values - basis.mean
        coordinates[block] = fluctuations @ basis.projector
        is_far[block] = _are_far(stored, fluctuations, coordinates[block])
    return coordinates.reshape(*given.shape[:-2], coordinates.shape[1]), is_far


def warnings_about_fields(is_far: Array, labels: Sequence[str] = ()) -> list[str]:
    """Return one warning if any fields are far outside the modes. `labels` name all the samples."""
    if not len(far := np.flatnonzero(is_far)):
        return []
    names = [labels[index] if labels else f"sample {index}" for index in far[:_LISTED]]
    return [
        f"the field lies far outside the model's modes in {len(far)} of {len(is_far)} samples "
        f"({', '.join(names)}{', ...' * (len(far) > _LISTED)}), so their coordinates may be wrong. "
        "Check its units and any scale factor, such as a division by the speed U, and the order of "
        "its nodes and components. Otherwise it is very noisy, or unlike the training data"
    ]


def _are_far(stored: ModelFile, fluctuations: Array, coordinates: Array) -> Array:
    """Return which residuals are above their limit, in norm or along the mean field."""
    fields, sizes = stored.require_fields(), np.linalg.norm(coordinates, axis=1)
    # With either scaling, the squares of the scales add up to the variance of the training data.
    typical = np.linalg.norm([stored.dynamics.scale, stored.dynamics.centre])
    limits = _relative_limit(stored) * np.maximum(typical, sizes)
    weighted = (fields.basis.space.inner_product @ fluctuations.T).T
    squares = np.einsum("si,si->s", fluctuations, weighted) - sizes**2
    # The decoder has many modes, so they are subtracted only where that could change the answer.
    doubtful = squares > limits**2
    if doubtful.any() and (decoder := fields.decoders.get(fields.main)):
        squares[doubtful] -= np.sum((weighted[doubtful] @ decoder.modes.T) ** 2, axis=1)
    is_far = squares > limits**2
    mean, norm = fields.mean_residual
    if norm > typical:  # a weaker mean may be only the sampling error of the fluctuation
        is_far |= np.abs(weighted @ mean) / norm > _ALONG_THE_MEAN * limits
    return is_far


def _relative_limit(stored: ModelFile) -> float:
    """Return the largest norm that a residual may have, relative to that of the coordinates."""
    if (error := stored.skill.get("decoder_error")) is not None:
        missed = np.fmin(error, 0.99) ** 2  # the share of the energy
        return max(_LIMIT, _MARGIN * np.sqrt(missed / (1 - missed)))
    return _LIMIT if stored.require_fields().main in stored.decoders else _LIMIT_WITHOUT_DECODER


def _checked(velocity: ArrayLike, shape: tuple[int, ...]) -> Array:
    if np.ma.is_masked(velocity):
        raise CdromError("the velocity has masked values: fill them")
    try:
        given = np.asarray(velocity)
    except ValueError:
        raise CdromError("the samples of the velocity differ in their shape") from None
    if given.dtype.kind not in "fiu":
        raise CdromError(f"the velocity should hold real numbers, not {given.dtype}")
    if shape[1] == 1 and given.shape[-1:] == shape[:1]:
        given = given[..., None]
    if given.shape[-2:] != shape or given.ndim > 3:
        raise CdromError(
            f"the velocity should have the shape (samples, {shape[0]}, {shape[1]}), with the "
            f"nodes in the order of model.points, but it has {given.shape}"
        )
    return given

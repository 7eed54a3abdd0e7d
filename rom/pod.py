"""Proper orthogonal decomposition (POD) by the method of snapshots, in any inner product.

Let the rows of X be the snapshots minus their mean, and let M be the matrix of the inner product.
The eigenpairs G w = s^2 w of the correlation matrix G = X M X^T give the singular values s and the
modes X^T w / s.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..core import parallel
from ..core.argument_checks import number, numbers
from ..core.arrays import Array
from ..core.errors import CdromError
from ..core.parallel import Communicator
from ..core.progress import Progress
from .snapshots import Snapshots

# Singular values come from their squares, so those under this share of the first are noise.
NOISE = 1e-6
# The correlation matrix is formed for at most so many snapshots.
_MOST_SNAPSHOTS = 2000
# Extra modes need only span most of what is left, so this tolerance is enough for them.
_ROUGH = 1e-2

# The eigenvalues of G, largest first, and in columns their eigenvectors w and the products G w.
type _Eigenpairs = tuple[Array, Array, Array]


class NoFluctuation(CdromError):
    """The snapshots are all the same."""


@dataclass(frozen=True)
class Pod:
    """The result of a POD. The snapshots are close to `mean + coordinates @ modes`."""

    mean: Array
    """(size,)"""
    modes: Array
    """(rank, size), orthonormal in the inner product."""
    singular_values: Array
    """(rank,)"""
    coordinates: Array
    """(snapshots, rank)"""


@dataclass(frozen=True)
class Decomposition(Pod):
    """A POD, with what the workflow needs to know of it besides."""

    rank: int
    """The number of modes that were required. Any extra ones come after them."""
    spectrum: Array
    """All singular values, if they were asked for."""


def pod(snapshots: Array, modes: int | float, weights: Any = None) -> Pod:
    """Return the POD of a matrix with one snapshot in each row, (snapshots, size).

    `modes` is a number of modes, or a share of the energy between 0 and 1. `weights` holds
    a positive weight for each column, or is a symmetric positive definite (sparse) matrix.
    """
    if type(snapshots) not in (np.ndarray, np.memmap) or snapshots.dtype.kind != "f":
        snapshots = numbers(snapshots, "snapshots")
    if snapshots.ndim != 2 or len(snapshots) < 2 or not snapshots.size:
        raise CdromError("snapshots should be a real matrix with a snapshot in each of its rows")
    modes = number(modes, "modes")
    if not (0 < modes < 1 or (modes >= 1 and modes.is_integer())):
        raise CdromError(f"modes should be a whole number or a share below 1, not {modes:g}")
    modes = int(modes) or modes
    size = snapshots.shape[1]
    if not sparse.issparse(weights):
        weights = np.ones(size) if weights is None else numbers(weights, "weights")
    if np.shape(weights) not in ((size,), (size, size)):
        raise CdromError(
            f"weights has shape {np.shape(weights)}, but a snapshot (a row) has {size} values"
        )
    mass = sparse.diags_array(weights) if np.ndim(weights) == 1 else weights
    if not (mass.diagonal() > 0).all():
        raise CdromError("weights should be positive")
    found = decompose(Snapshots([snapshots]), mass, modes, "modes")
    return Pod(found.mean, found.modes, found.singular_values, found.coordinates)


def decompose(
    snapshots: Snapshots,
    product: Any,
    modes: float,
    setting: str = "",
    *,
    extra: int = 0,
    tolerance: float = 1e-5,
    with_spectrum: bool = False,
    beyond: tuple[Array, Array] | None = None,
) -> Decomposition:
    """Return the POD of snapshots in the inner product with the sparse matrix `product`.

    `modes` is the number of modes that are required, or their share of the energy, and `setting`
    is the user's name for it. Up to `extra` more are added, as far as the snapshots hold them.
    The error in a singular value is of the order of `tolerance` squared.

    With `beyond`, a mean and orthonormal modes, it is the POD of what those miss. That excludes
    `with_spectrum`, and anything as small as the rounding of snapshots in single precision.
    """
    count, total = snapshots.count, snapshots.total
    mean, known = beyond or (snapshots.mean, np.empty((0, snapshots.size)))
    if total(np.sum(~np.isfinite(mean))):
        raise CdromError("the snapshots hold values that are not finite")
    floor = (1e-12 if beyond else 1e-24) * count * total(mean @ (product @ mean))
    energy = snapshots.squared_norms(product, mean).sum() if 0 < modes < 1 else 0.0

    def combine(weights: Array) -> Array:
        fields = snapshots.combine(weights)
        fields -= np.outer(mean, weights.sum(axis=0))
        for _ in range(2 if len(known) else 0):  # the second pass removes the first's rounding
            fields -= known.T @ total(known @ (product @ fields))
        return fields

    def correlate(weights: Array) -> Array:
        weighted = product @ combine(weights)
        return snapshots.times(weighted) - total(mean @ weighted)

    def counts(squares: Array) -> tuple[int, int]:
        """Count the modes that are required, and those that lie above the noise."""
        held = int(np.sum(squares > max(NOISE**2 * squares[0], floor)))
        enough = 1 + int(np.searchsorted(squares[:held].cumsum(), modes * energy))
        return min(enough, max(held, 1)) if 0 < modes < 1 else int(modes), held

    def converged(squares: Array, residuals: Array) -> float:
        """Return the share of the wanted eigenpairs that have converged."""
        rank, held = counts(squares)
        wanted = min(rank + extra, held) if held < len(squares) else rank + extra
        limits = np.where(np.arange(len(squares)) < rank, tolerance, _ROUGH) * squares
        limits += 1e-2 * max(NOISE**2 * squares[0], floor)
        return np.sum((residuals <= limits)[:wanted]) / wanted if wanted else 1

    spectrum = np.empty(0)
    if with_spectrum:
        sample = snapshots if count <= _MOST_SNAPSHOTS else snapshots.thinned(_MOST_SNAPSHOTS)
        squares, vectors = _descending(sample.correlation(product, mean))
        spectrum = np.sqrt(np.maximum(squares, 0) * count / sample.count)
        images = vectors * squares
    if len(spectrum) < count:
        width = 32 if modes + extra < 96 else 64
        squares, vectors, images = _lanczos(correlate, count, width, converged)
    rank, held = counts(squares)
    if rank and not held:
        raise NoFluctuation("the snapshots are all the same, so they hold no modes")
    if rank > held:
        raise CdromError(f"{setting} asks for {rank} modes, but the snapshots hold only {held}")
    kept = slice(min(rank + extra, held))
    values = np.sqrt(squares[kept])
    # These signs do not depend on rounding, and so not on the number of ranks.
    scales = np.sign(np.random.default_rng(1).standard_normal(count) @ vectors[:, kept]) / values
    shapes = orthonormalise(combine(vectors[:, kept] * scales).T, product, snapshots.comm)
    return Decomposition(mean, shapes, values, images[:, kept] * scales, rank, spectrum)


def _descending(matrix: Array) -> tuple[Array, Array]:
    values, vectors = np.linalg.eigh(matrix)
    return values[::-1], vectors[:, ::-1]


def _lanczos(
    multiply: Callable[[Array], Array],
    size: int,
    width: int,
    converged: Callable[[Array, Array], float],
) -> _Eigenpairs:
    """Run the block Lanczos method until `converged(eigenvalues, residuals)` reaches 1."""
    rng, progress = np.random.default_rng(0), Progress("POD", 1)
    basis, images, block = np.empty((size, 0)), np.empty((size, 0)), rng.normal(size=(size, width))
    while True:
        block = block[:, : size - basis.shape[1]]
        for _ in range(3):  # a block inside the span leaves only rounding errors at first
            block = linalg.qr(block - basis @ (basis.T @ block), mode="economic")[0]
        image = multiply(block)
        basis, images = np.hstack([basis, block]), np.hstack([images, image])
        block = image + 1e-14 * np.abs(image).max() * rng.standard_normal(image.shape)
        squares, rotation = _descending(basis.T @ images)
        vectors, products = basis @ rotation, images @ rotation
        share = converged(squares, np.linalg.norm(products - vectors * squares, axis=0))
        if share == 1 or basis.shape[1] == size:
            return squares, vectors, products
        progress.update(share)


def orthonormalise(fields: Array, product: Any, comm: Communicator = None) -> Array:
    """Orthonormalise linearly independent rows in their order, by the Cholesky QR method."""
    for _ in range(2 if len(fields) else 0):
        factor = np.linalg.cholesky(parallel.total(fields @ (product @ fields.T), comm))
        fields = linalg.solve_triangular(factor, fields, lower=True)
    return fields

"""The fields that simulations start from. Each function returns them as (runs, size)."""

from typing import Any

import numpy as np

from ..core import parallel
from ..core.arrays import Array
from ..core.errors import CdromError
from ..meshes.mesh import Mesh
from ..meshes.quadrature import vorticity
from ..solvers.discretisation import Discretisation
from ..solvers.perturbations import admissible, gaussian_patches
from .adaptive import errors_near, least_certain
from .case_basis import CaseBasis

# Uncertain starts are chosen among this many times as many draws. More would favour rare starts.
_DRAWS = 2
# This many Gaussian patches break the symmetry of a flow.
_PATCHES = 4
# The covariance of a family's records has this weight beside that of the nearest record. The
# second value is a floor, relative to the variance of the starts.
_OF_THE_FAMILY, _LEAST_VARIANCE = 0.02, 1e-8


def random_starts(
    basis: CaseBasis,
    count: int,
    size: float,
    rng: np.random.Generator,
    tried: tuple[Array, Array] | None = None,
) -> Array:
    """Return the mean plus the modes with random weights, whose deviation is `size`.

    Modes that the settled flow barely uses get smaller weights. `tried` holds the coordinates of
    earlier starts and a model's error from each. With it, the least certain of more draws are kept.
    """
    spread = np.ones(basis.rank)
    spread[: basis.pod_rank] = _spread(basis.singular_values[: basis.pod_rank])
    weights = rng.standard_normal((count * (_DRAWS if tried else 1), basis.rank)) * size * spread
    if tried:
        weights = weights[least_certain(weights, tried[0], errors_near(weights, *tried), count)]
    return basis.mean + weights @ basis.modes[: basis.rank]


def in_family(
    problem: Discretisation,
    basis: CaseBasis,
    point: Array,
    count: int,
    size: float,
    rng: np.random.Generator,
) -> Array:
    """Return the random starts at one point of a family, (parameters,), which needs no record.

    They vary about the mean flow there as the nearest record does. The fluctuations of the whole
    family are mixed in, so that a steady flow has some too.
    """
    nearest = basis.records[int(basis.distances_to_records(point).argmin())]
    own = np.atleast_2d(np.cov(nearest.settled[:, : basis.rank].T))
    floor = _LEAST_VARIANCE * size**2 * np.eye(basis.rank)
    variances, directions = np.linalg.eigh(own + _OF_THE_FAMILY * basis.settled_covariance + floor)
    # This symmetric root does not depend on the signs of the eigenvectors.
    root = directions * _spread(np.sqrt(variances)) @ directions.T
    weights = size * rng.standard_normal((count, basis.rank)) @ root
    return admissible(problem, basis.mean_at(point) + weights @ basis.modes[: basis.rank], time=0)


def _spread(singular_values: Array) -> Array:
    return np.minimum(2 * singular_values / singular_values.max(), 1)


def perturbation_centres(
    basis: CaseBasis, region: list[tuple[float, float]] | None, count: int, rng: np.random.Generator
) -> Array:
    """Draw points, (count, dimension), in a box that has a range for x, y and perhaps z.

    Without a box, they are drawn where a perturbation matters. Fluctuations draw their energy from
    the shear of the mean flow, so that is where both are strong, and not in the far wake.
    """
    points, rank = basis.mesh.points, basis.pod_rank
    if region:
        if len(region) > points.shape[1]:
            raise CdromError("kicks.region.z is for a 3-D mesh: leave it out")
        whole = np.column_stack([points.min(axis=0), points.max(axis=0)])
        low, high = np.sort([*region, *whole[len(region) :]]).T
        if (low > points.max(axis=0)).any() or (high < points.min(axis=0)).any():
            raise CdromError("kicks.region is outside the mesh: move it, or leave it out")
        return rng.uniform(low, high, (count, len(low)))
    fluctuations = basis.singular_values[:rank, None] * basis.modes[:rank]
    energy = np.sum(fluctuations.reshape(rank, *points.shape) ** 2, axis=(0, 2))
    shear = np.sum(vorticity(basis.mesh, basis.mean).reshape(len(points), -1) ** 2, axis=1)
    volumes = basis.mesh.nodes.combined(basis.space.inner_product.diagonal()[:: points.shape[1]])
    return _random_nodes(basis.mesh, volumes * energy * shear, rng.random(count))


def _random_nodes(mesh: Mesh, weights: Array, draws: Array) -> Array:
    """Return the position of a node for each uniform draw, with a chance as its weight."""
    weights, points = mesh.nodes.deliver(weights), mesh.nodes.deliver(mesh.points)
    before, whole = parallel.sums_around(float(weights.sum()), mesh.comm)
    places = np.searchsorted(np.append(before, weights).cumsum(), whole * draws, side="right") - 1
    is_here, found = (places >= 0) & (places < len(weights)), np.zeros((len(draws), mesh.dimension))
    found[is_here] = points[places[is_here]]
    return parallel.total(found, mesh.comm)


def localised_perturbations(
    problem: Discretisation, centres: Array, width: Array, speed: Array, rng: np.random.Generator
) -> Array:
    """Return Gaussian patches of velocity in random directions, made free of divergence.

    Their widths are drawn evenly from a range, and their peak speeds on a log scale.
    """
    count, dimension = centres.shape
    widths = width[0] + (width[1] - width[0]) * rng.random(count)
    speeds = np.exp(np.interp(rng.random(count), [0, 1], np.log(speed)))
    angles = rng.uniform(0, 2 * np.pi, count)
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    if dimension == 3:  # this is uniform on the sphere
        heights = rng.uniform(-1, 1, (count, 1))
        directions = np.hstack([np.sqrt(1 - heights**2) * directions, heights])
    peaks = speeds[:, None] * directions
    return admissible(problem, gaussian_patches(problem.mesh.points, centres, widths, peaks))


def symmetry_breaking(problem: Discretisation, length: float, field: Array) -> Array:
    """Return a perturbation near the walls, which saves a symmetric flow a long wait to shed."""
    mesh, rng = problem.mesh, np.random.default_rng(0)
    shear = np.sum(vorticity(mesh, field).reshape(len(mesh.points), -1) ** 2, axis=1)
    centres = _random_nodes(mesh, shear, rng.random(_PATCHES))
    speed = problem.constraints.driving_speed(field)
    sizes = np.full(2, length), np.full(2, speed / _PATCHES)
    return localised_perturbations(problem, centres, *sizes, rng).sum(axis=0)


def settled_starts(
    snapshots: Any, kept: int, base_flow: Array | None, count: int, rng: np.random.Generator
) -> Array:
    """Return random ones of the first `kept` snapshots. Every second start is the base flow."""
    flows = np.array([snapshots[sample, 0] for sample in rng.integers(kept, size=count)], float)
    if base_flow is not None:
        flows[::2] = base_flow
    return flows

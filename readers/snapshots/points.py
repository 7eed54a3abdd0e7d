"""Compare two sets of points, and match them if they differ only in their order."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.errors import CdromError, warn
from .series import Series, Snapshot

# The tolerances for rounding: in text files, as a fraction of the size of the domain, and in single
# precision, as a fraction of the distance from the origin.
_SAME_PLACE, _SINGLE = 1e-5, 2e-7
# Values at coincident points are discontinuous if they differ by this fraction of their range.
_JUMP = 1e-3


def same_places(points: Array, others: Array) -> bool:
    """Return whether two arrays, (points, dimension), hold the same points in the same order.

    A coordinate that only one of them has is ignored.
    """
    axes = min(points.shape[1], others.shape[1])
    if len(points) != len(others):
        return False
    return np.abs(points[:, :axes] - others[:, :axes]).max() <= _tolerance(points)


def matching_order(wanted: Array, given: Array) -> Array | None:
    """Return the index in `given` of each wanted point, or None if the two sets differ.

    A point may occur several times in either set, as on the borders between MPI ranks.
    """
    if same_places(wanted, given):
        return np.arange(len(wanted))
    axes, tolerance = min(wanted.shape[1], given.shape[1]), _tolerance(wanted)
    for points in (wanted, given):
        if not np.isfinite(points).all() or (np.ptp(points[:, axes:], axis=0) > tolerance).any():
            return None
    order, distance = _nearest(wanted[:, :axes], given[:, :axes])
    is_same = max(distance, _nearest(given[:, :axes], wanted[:, :axes])[1]) <= tolerance
    return order if is_same else None


def on_points(series: Series, points: Array) -> Series | None:
    """Return the series reordered to match `points`, or None if its points are different."""
    own = series.domain.points
    if same_places(points, own):
        return series
    order, back = matching_order(points, own), matching_order(own, points)
    if order is None or back is None:
        return None

    def read(index: int) -> Snapshot:
        snapshot = series.read(index)
        values = snapshot[series.names[0]].astype(float)
        if (np.abs(values[order][back] - values) > _JUMP * np.ptp(np.nan_to_num(values))).any():
            warn(
                f"{series.source} has its points in another order, and different values at "
                "points that coincide. One of those values is taken for all of them"
            )
        return {name: each[order] for name, each in snapshot.items()}

    weights = np.bincount(back, series.domain.weights, len(points))
    domain = replace(series.domain, points=points, weights=weights, grid={})
    return replace(series, domain=domain, read=read)


def moved(where: str) -> CdromError:
    """Return the error for a snapshot whose mesh differs from that of the first snapshot."""
    return CdromError(
        f"{where}: the mesh differs from that of the first snapshot; sample all on one fixed mesh, "
        "and write nan for a missing value"
    )


def _tolerance(points: Array) -> float:
    return _SAME_PLACE * np.ptp(points, axis=0).max() + _SINGLE * np.abs(points).max()


def _nearest(points: Array, among: Array) -> tuple[Array, float]:
    """Return the index of each point's nearest neighbour, and the largest of those distances."""
    from scipy.spatial import KDTree  # slow to import, and only needed here

    distances, indices = KDTree(among).query(points, p=np.inf)
    return indices, distances.max()

"""Find the boxes that contain given points, with a bounding volume hierarchy."""

import numpy as np

from ..core.arrays import Array


class BoxTree:
    """A balanced binary tree of axis-aligned boxes, which may overlap and differ widely in size."""

    def __init__(self, low: Array, high: Array) -> None:
        """Build the tree from the lowest and highest corner of each box, (boxes, dimension)."""
        depth, centres = (len(low) - 1).bit_length(), (low + high).T / 2
        order = np.arange(2**depth)  # an index beyond the last box stands for an empty one
        for level in range(depth):
            groups = order.reshape(2**level, -1)
            places = centres[:, groups % len(low)]
            along = places[np.ptp(places, axis=2).argmax(axis=0), np.arange(len(groups))]
            halves = np.argpartition(along, groups.shape[1] // 2, axis=1)
            order = np.take_along_axis(groups, halves, axis=1).ravel()
        # With the sign of the highest corner changed, a parent is the minimum of its children.
        bounds = np.hstack([low, -high])[order % len(low)]
        bounds[order >= len(low)] = np.inf
        self._order, self._levels = order, [bounds]
        while len(bounds) > 1:
            bounds = np.minimum(bounds[::2], bounds[1::2])
            self._levels.insert(0, bounds)

    def containing(self, points: Array) -> tuple[Array, Array]:
        """Return the indices of all pairs of a point and a box that contains it, by point."""
        signed = np.hstack([points, -points])
        rows, nodes = np.arange(len(points)), np.zeros(len(points), int)
        for level, bounds in enumerate(self._levels):
            if level:
                rows, nodes = np.repeat(rows, 2), (2 * nodes[:, None] + [0, 1]).ravel()
            holds = (bounds[nodes] <= signed[rows]).all(axis=1)
            rows, nodes = rows[holds], nodes[holds]
        return rows, self._order[nodes]

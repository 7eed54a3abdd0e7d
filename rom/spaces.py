"""The space of a field: where its values lie, how many components it has, and its inner product."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..core.arrays import Array
from ..core.artefacts import Tree
from ..core.distribution import Distribution
from ..core.errors import CdromError
from ..meshes.mesh import Mesh
from ..meshes.shapes import Shapes


@dataclass(frozen=True)
class FieldSpace:
    """A field in this space is a flat vector, with the components of each point side by side.

    It is a finite element field if there is a `mesh`, and another solver's field if there are
    `weights`. Otherwise it lies on the even, periodic grid of the Kuramoto-Sivashinsky equation.
    """

    points: Array
    """(points, dimension)"""
    components: dict[str, int] = field(default_factory=lambda: {"velocity": 1})
    """The number of components of the field, by its name, and then of any field beside it."""
    mesh: Mesh | None = None
    weights: Array | None = None
    """The volume that each point stands for, (points,)."""
    grid: Tree = field(default_factory=dict)
    """The cells of another solver's mesh, as `readers.snapshots.series.grid_of` gives them."""
    is_placed: bool = True
    """False if the source had no coordinates, so that the points are only numbered."""
    time_unit: str = ""
    """The unit of time, such as "hours", if the source stated one."""
    shapes: Shapes | None = None
    """How the mesh moves with the parameters. The space itself is that of the reference mesh."""

    @classmethod
    def on(cls, mesh: Mesh, shapes: Shapes | None = None) -> Self:
        """Return the space of P2 velocities on a mesh."""
        return cls(mesh.points, {"velocity": mesh.dimension}, mesh, shapes=shapes)

    def at(self, values: Mapping[str, float]) -> Self:
        """Return the space on the shape that the parameters give, which has the same nodes."""
        return self.on(self.shapes.moved(self.mesh, values)) if self.shapes and self.mesh else self

    @property
    def name(self) -> str:
        """The name of the field."""
        return next(iter(self.components))

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of one field before it is flattened, (points, components)."""
        return len(self.points), self.components[self.name]

    @property
    def distribution(self) -> Distribution:
        """The part of a field that this rank holds. It is all, unless the mesh is partitioned."""
        return self.mesh.velocities if self.mesh else Distribution(self.shape[0] * self.shape[1])

    @property
    def is_periodic_grid(self) -> bool:
        """Whether this is the grid of the Kuramoto-Sivashinsky equation."""
        return self.mesh is None and self.weights is None

    @cached_property
    def inner_product(self) -> Any:
        """The sparse matrix M of the L2 inner product, so that (f, g) = f @ M @ g."""
        from scipy import sparse  # slow to import, and most forecasts do not need it

        from ..meshes.quadrature import mass_matrix

        if self.mesh:
            return mass_matrix(self.mesh)
        if self.weights is None:
            return sparse.diags_array(np.full(len(self.points), np.ptp(self.points[:2])))
        return sparse.diags_array(np.repeat(self.weights, self.shape[1]), dtype=float)

    def sampling(self, points: Array) -> tuple[Any, Array]:
        """Return the sparse matrix, (points, nodes), that interpolates nodal values to `points`.

        The second result says which of the points, (points, dimension), lie in the domain. The
        rows of the others are zero. A periodic grid continues without end, so it holds all points.
        """
        from scipy import sparse

        from ..meshes.sampling import ON_BOUNDARY, periodic_sampling_matrix, sampling_matrix

        self.require_coordinates()
        if self.mesh:
            matrix, outside = sampling_matrix(self.mesh, points)
            inside = outside <= ON_BOUNDARY
        elif self.is_periodic_grid:
            matrix = periodic_sampling_matrix(self.points[:, 0], points[:, 0])
            inside = np.ones(len(points), bool)
        else:
            matrix, inside = self._sampler.sampling(points)
        return sparse.csr_array(sparse.diags_array(inside.astype(float)) @ matrix), inside

    def curl(self, sampling: Any = None) -> Any:
        """Return the sparse matrix that takes a flattened velocity to its flattened vorticity.

        The vorticity is given at the nodes, or where the matrix `sampling` interpolates to. It has
        `len(curl_axes)` components.
        """
        from scipy import sparse

        from ..meshes.quadrature import derivative_matrices

        pairs = self.curl_axes
        if sampling is None:
            sampling = sparse.eye_array(len(self.points), format="csr")
        if self.mesh:
            d = [sampling @ each for each in derivative_matrices(self.mesh)]
        else:
            d = self._sampler.derivatives(sampling)
        terms = []
        for row, (i, j) in enumerate(pairs):
            for axis, component, sign in ((i, j, 1), (j, i, -1)):
                place = sparse.coo_array(
                    ([sign], ([row], [component])), (len(pairs), self.shape[1])
                )
                terms.append(sparse.kron(d[axis], place, format="csr"))
        return sum(terms[1:], terms[0])

    @property
    def curl_axes(self) -> list[tuple[int, int]]:
        """The axes (i, j) of each component du_j/dx_i - du_i/dx_j of the vorticity.

        A field in a plane has only the component normal to that plane.
        """
        self.require_coordinates()
        if (count := self.shape[1]) in (2, 3):
            axes = np.eye(count) if self.mesh else self._sampler.span.axes
            varying = np.flatnonzero(axes.any(axis=1)).tolist()
            if len(varying) == axes.shape[1] > 1 and varying[-1] < count:
                return [pair for pair in ((1, 2), (2, 0), (0, 1)) if set(pair) <= set(varying)]
        raise CdromError(
            "the vorticity needs a velocity in a volume or in a coordinate plane, with a component "
            f"along each of its axes. The model's {self.name} has {count} "
            f"component{'s' * (count > 1)}, and its points vary in "
            f"{', '.join(x for x, size in zip('xyz', np.ptp(self.points, axis=0)) if size)}"
        )

    def require_coordinates(self) -> None:
        """Raise an error for the user if the points are only numbered."""
        if not self.is_placed:
            raise CdromError(
                "the model's snapshots had no coordinates, so it has no vorticity and no values at "
                "other points: fit it to a source with the arrays x and y, or points"
            )

    @cached_property
    def _sampler(self) -> Any:
        from ..meshes.linear_sampling import LinearSampler

        return LinearSampler(self.points, self.grid)

    def to_tree(self) -> Tree:
        """Return the space as it is stored in a file."""
        if self.mesh:
            return {"mesh": self.mesh.to_tree(), "shapes": self.shapes and self.shapes.to_tree()}
        if self.weights is None:
            return {"points": self.points[:, 0]}
        tree = {name: getattr(self, name) for name in ("points", "weights", "grid", "is_placed")}
        return tree | {
            "components": [*self.components.items()],
            "time_unit": self.time_unit or None,
        }

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        """Rebuild a space from the result of `to_tree`."""
        if "mesh" in tree:
            return cls.on(Mesh.from_tree(tree["mesh"]), Shapes.in_tree(tree))
        names = {"weights", "grid", "is_placed", "time_unit"} & tree.keys()
        components = dict(tree.get("components", {"velocity": 1}))
        points = tree["points"].reshape(len(tree["points"]), -1)
        return cls(points, components, **{name: tree[name] for name in names})

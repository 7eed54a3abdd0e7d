"""The forces on walls, as linear functions of the unknowns and of the momentum residual.

The residual at a node is the traction around it, and converges faster than the stress does. But a
node where two boundaries meet has one residual for both. Each facet therefore takes the stress on
itself, plus a share of what the stresses leave of the residual.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import ufl

from ..core.arrays import Array
from ..meshes.facets import Facets, pieces
from ..meshes.mesh import Mesh
from .compiler import compile_forms
from .constraints import Constraints
from .elements import TaylorHood
from .equations import transposed_stress, viscous_traction

# isort: split
import dolfinx

_CHOSEN, _HELD, _SLIP = 1, 2, 3


@dataclass(frozen=True)
class Forces:
    """The forces are `tests @ (right - matrix @ x) - stresses @ x`, summed over the ranks.

    Both arrays are (forces, this rank's unknowns), with the forces in the order of `force_names`.
    The velocity columns of `stresses` are for a viscosity of 1.
    """

    tests: Array
    stresses: Array

    @classmethod
    def of(
        cls, elements: TaylorHood, constraints: Constraints, axes: Array, unit: float, slots: Array
    ) -> Self:
        """Assemble both arrays for the unknowns in `slots`.

        The rows of `axes` are the directions of the forces.
        """
        mesh, names = elements.mesh, constraints.of_type("wall", "inflow", "slip")
        facets = Facets.of(mesh, *names)
        owners = np.repeat(np.array(names, str), [len(mesh.boundaries[name]) for name in names])
        slips, walls = (np.isin(owners, constraints.of_type(kind)) for kind in ("slip", "wall"))
        groups = [_on_bodies(mesh, constraints, facets, walls)]
        groups += [owners == name for name in constraints.of_type("wall")]
        nodes = constraints.originals[facets.nodes]
        shares = _shares(facets, nodes, slips)
        tests, stresses = [], []
        for chosen in groups:
            weights = np.zeros((len(mesh.points), *axes.shape))
            np.add.at(weights, nodes[chosen], axes @ shares[chosen])
            fields = weights[constraints.originals].swapaxes(0, 1).reshape(len(axes), -1)
            tests += list(np.pad(fields, [(0, 0), (0, len(mesh.points))])[:, slots])
            labels = np.select([chosen, slips], [_CHOSEN, _SLIP], _HELD)
            stresses += _stresses(elements, elements.ds(facets, labels), axes, fields)
        return cls(np.array(tests) / unit, np.array(stresses) / unit)


def _stresses(elements: TaylorHood, ds: ufl.Measure, axes: Array, tests: Array) -> list[Array]:
    """Integrate the stress on the chosen facets, less what the tested residual holds of it."""
    n, axis, test = (
        elements.normal,
        dolfinx.fem.Constant(elements.domain, axes[0]),
        elements.function(),
    )
    u, p = ufl.TestFunction(elements.velocity), ufl.TestFunction(elements.pressure)
    viscous, pressure = (
        ufl.dot(part, axis) * ds(_CHOSEN)
        - ufl.dot(part, test) * ds((_CHOSEN, _HELD))
        - ufl.dot(part, n) * ufl.dot(test, n) * ds(_SLIP)
        for part in (viscous_traction(u, n), -p * n)
    )
    viscous += ufl.dot(transposed_stress(u, n), axis) * ds(_CHOSEN)
    forms, rows = compile_forms([viscous, pressure], elements.comm), []
    for axis.value, field in zip(axes, tests):
        test.x.array[:] = field[elements.slots]
        parts = [dolfinx.fem.assemble_vector(form) for form in forms]
        for part in parts:
            part.scatter_reverse(dolfinx.la.InsertMode.add)
        rows.append(np.hstack([v.array[: v.index_map.size_local * v.block_size] for v in parts]))
    return rows


def _shares(facets: Facets, nodes: Array, slips: Array) -> Array:
    """Return each facet's share of the residual at each of its nodes, as a matrix on the force.

    Facets share in proportion to their areas, and a slip wall takes only a normal force.
    """
    normals = facets.unit_normals
    parts = normals[..., :, None] * normals[..., None, :]
    parts[~slips] = np.eye(normals.shape[2])
    parts *= facets.areas[:, None, None, None]
    together = np.zeros((nodes.max(initial=0) + 1, *parts.shape[2:]))
    np.add.at(together, nodes, parts)
    return parts @ np.linalg.pinv(together[nodes])


def _on_bodies(mesh: Mesh, constraints: Constraints, facets: Facets, walls: Array) -> Array:
    """Return which facets are walls that the flow surrounds, or all walls if it surrounds none."""
    rim = Facets.of(mesh, *constraints.of_type("wall", "inflow", "slip", "outflow"))
    nodes = constraints.originals[rim.nodes]
    labels = pieces(nodes, len(mesh.points))
    if mesh.dimension == 2:  # the outline of a body turns once clockwise, even if it is periodic
        chords = (rim.corners[:, 1] - rim.corners[:, 0]) @ np.array([1, 1j])
        leaving = np.ones(len(mesh.points), complex)
        leaving[nodes[:, 0]] = chords
        is_body = np.bincount(labels[nodes[:, 0]], np.angle(leaving[nodes[:, 1]] / chords)) < -np.pi
    else:  # the surface of a body encloses a negative volume
        arms = mesh.points - (mesh.points.min(axis=0) + mesh.points.max(axis=0)) / 2
        is_body = np.bincount(labels[nodes[:, 0]], rim.fluxes(arms)) < 0
    bodies = walls & is_body[labels[constraints.originals[facets.nodes[:, 0]]]]
    return bodies if bodies.any() else walls

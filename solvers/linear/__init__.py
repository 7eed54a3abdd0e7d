"""Solvers for the sparse linear systems of the flow equations.

`direct.factorise` and `krylov.Krylov` each give a `LinearSolver`. Neither knows about flows.
"""

from typing import Protocol

from ...core.arrays import Array


class LinearSolver(Protocol):
    """A solver for one distributed matrix. All ranks call it together."""

    def __call__(self, right: Array) -> Array:
        """Solve for right-hand sides, (this rank's unknowns, runs). The result has that shape."""

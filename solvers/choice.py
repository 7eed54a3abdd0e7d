"""Choose between the direct and the iterative solver."""

from typing import Literal

type SolverChoice = Literal["auto", "direct", "iterative"]

# By default, a mesh of each dimension with more cells than this gets the iterative solver.
MOST_DIRECT_CELLS = {2: 50_000, 3: 3_000}
# The names of PETSc's options start with one of these words, which says what is being solved for.
PETSC_PREFIXES = ("velocity", "pressure", "coupled")


def is_iterative(cells: float, dimension: int, choice: SolverChoice) -> bool:
    """Return whether the flow on a mesh is solved iteratively. The number of ranks has no say."""
    if choice == "auto":
        return cells > MOST_DIRECT_CELLS[dimension]
    return choice == "iterative"

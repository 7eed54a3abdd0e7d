"""Choose between the direct and the iterative solver."""

from typing import Literal

from ..meshes.mesh import Mesh

type SolverChoice = Literal["auto", "direct", "iterative"]

# By default, a mesh of each dimension with more cells than this gets the iterative solver.
MOST_DIRECT_CELLS = {2: 50_000, 3: 3_000}
# The names of PETSc's options start with one of these words, which says what is being solved for.
PETSC_PREFIXES = ("velocity", "pressure", "coupled")


def is_iterative(mesh: Mesh, choice: SolverChoice) -> bool:
    """Return whether the flow on a mesh is solved iteratively. The number of ranks has no say."""
    if choice == "auto":
        return mesh.cell_count > MOST_DIRECT_CELLS[mesh.dimension]
    return choice == "iterative"

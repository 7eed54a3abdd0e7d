"""Time our solver against a pressure correction scheme, on the cylinder's limit cycle.

Our solver takes the step that the workflow chooses, and the baseline of `ipcs.py` takes the longest
one that keeps the Strouhal number within 0.5 %. A single run is limited by reading the matrix
factors in each step. A block of runs shares that cost, so it has a ratio of its own.
"""

from .common import Result, case_problem
from .wakes import Wake

VISCOSITY, BLOCK = 0.01, 16


def cylinder_wake() -> Wake:
    """Return the settled wake of the built-in cylinder."""
    return Wake.settled(case_problem("cylinder"), VISCOSITY, settling=60)


def measure() -> Result:
    """Time both solvers at the same accuracy, and ours for a block of runs too."""
    alone, together, details = cylinder_wake().against_pressure_correction(range(4, 81), 80, BLOCK)
    return {"flow_vs_ipcs": alone, "flow_block_vs_ipcs": together}, details

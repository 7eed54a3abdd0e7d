"""Time our solver against a pressure correction scheme, on the cylinder's limit cycle."""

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

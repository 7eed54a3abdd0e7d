"""PETSc's Krylov solvers, with the user's options and with errors that name a cure."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from petsc4py import PETSc

from ...core import parallel
from ...core.arrays import Array
from ...core.errors import CdromError

type Operator = Callable[[Array], Array]

_REASONS = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()}


class NotConverged(CdromError):
    """An iterative solve did not reach its tolerance."""


class Krylov:
    """A `LinearSolver` that starts from zero.

    `name` says what it solves for, and is the prefix of its PETSc options. The `options` of the
    user have that prefix, and replace the `defaults`, which do not.
    """

    def __init__(
        self,
        name: str,
        matrix: Any,
        defaults: Mapping[str, Any],
        options: Mapping[str, str],
        preconditioner: Any = None,
    ) -> None:
        self._name, self._ksp = name, PETSc.KSP().create(matrix.comm)
        self._comm, self._vectors = matrix.comm.tompi4py(), matrix.createVecs()
        self._ksp.setOptionsPrefix(f"{name}_")
        self._ksp.setOperators(matrix)
        if preconditioner:
            self._ksp.getPC().setType("python")
            self._ksp.getPC().setPythonContext(preconditioner)
        own = {key: value for key, value in options.items() if key.startswith(f"{name}_")}
        if preconditioner and f"{name}_pc_type" in own:
            raise CdromError(
                f"flow.petsc_options: remove {name}_pc_type. Only the pressure solve has an "
                "assembled matrix, so only it accepts another preconditioner"
            )
        with _with_options({f"{name}_{key}": value for key, value in defaults.items()}, own):
            self._ksp.setFromOptions()
            self._ksp.setUp()
        self._owned = [self._ksp, matrix, *self._vectors]

    @classmethod
    def of_functions(
        cls,
        name: str,
        functions: tuple[Operator, Operator],
        shape: tuple[int, ...],
        comm: Any,
        defaults: Mapping[str, Any],
        options: Mapping[str, str],
    ) -> "Krylov":
        """Return a solver for an operator and its preconditioner, which act on arrays of a shape.

        All columns of such an array are solved for together, as one long vector.
        """
        sizes = (shape[0] * shape[1], None)
        operator, preconditioner = (_Shell(function, shape) for function in functions)
        matrix = PETSc.Mat().createPython((sizes, sizes), operator, comm)
        return cls(name, matrix, defaults, options, preconditioner)

    def __call__(self, right: Array, floor: float = 0) -> Array:
        """Solve for a right-hand side. A residual whose norm is under `floor` is small enough."""
        solution, given = self._vectors
        given.array[:] = right.ravel()
        if not np.isfinite(given.norm()):  # the flow has blown up, which its caller will notice
            return np.full(right.shape, np.nan)
        if floor:
            self._ksp.atol = floor
        try:
            self._ksp.solve(given, solution)
        except PETSc.Error as error:
            if error.__cause__:  # it came from one of our functions
                raise error.__cause__ from None
            raise
        if (reason := self._ksp.getConvergedReason()) < 0:
            raise NotConverged(
                f"the iterative solve for the {self._name} unknowns did not converge in "
                f"{self._ksp.its} iterations (PETSc's {_REASONS[reason]}). Check the quality of "
                f"the mesh, raise {self._name}_ksp_max_it in flow.petsc_options, or for a small "
                "mesh, set flow.solver: direct"
            )
        return solution.array.reshape(right.shape).copy()

    def norm(self, block: Array) -> float:
        """Return the Euclidean norm of an array over all ranks."""
        return float(np.sqrt(parallel.total(np.array([np.vdot(block, block)]), self._comm)[0]))

    def __del__(self) -> None:
        # Collective objects are otherwise kept until PETSc next collects its garbage.
        for each in vars(self).get("_owned", ()):
            each.destroy()


class _Shell:
    """Present a function of arrays to PETSc, as a matrix or as a preconditioner."""

    def __init__(self, function: Operator, shape: tuple[int, ...]) -> None:
        self._function, self._shape = function, shape

    def mult(self, _: Any, given: Any, result: Any) -> None:
        result.array[:] = self._function(given.array_r.reshape(self._shape)).ravel()

    apply = mult


@contextmanager
def _with_options(defaults: Mapping[str, Any], given: Mapping[str, str]) -> Iterator[None]:
    """Put options into PETSc's database for the block, and refuse any given one that is wrong."""
    database, options = PETSc.Options(), {**defaults, **given}
    for key, value in options.items():
        database[key] = value
    try:
        yield
        if unused := [key for key in given if not database.used(key)]:
            raise CdromError(f"flow.petsc_options: this solver has no option '{unused[0]}'")
    except PETSc.Error as error:
        if not given:
            raise
        cause = str(error).splitlines()[-1].removeprefix("[0]").strip()
        raise CdromError(f"flow.petsc_options: PETSc refuses {', '.join(given)}: {cause}") from None
    finally:
        for key in options:
            del database[key]

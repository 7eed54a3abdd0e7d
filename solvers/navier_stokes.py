"""A block of Navier-Stokes runs as something to record: it picks and guards its time step."""

import logging
import math
from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from ..core.arrays import Array
from ..core.artefacts import Tree
from ..core.errors import CdromError
from ..meshes.mesh import Mesh
from .discretisation import Discretisation
from .time_stepping import Stepper

log = logging.getLogger(__name__)

_MAX_HALVINGS = 5
# While the flow settles, its reference is the mean over this many samples, renewed as often.
_REFERENCE_SAMPLES = 200


class _BlowUp(Exception):
    pass


def stable_step(mesh: Mesh, field: Array, speed: float, viscosity: float) -> float:
    """A Courant limit for fluctuations as fast as the local flow, or half the driving speed.

    In cells so small that viscosity rules, the Courant number may be up to four times larger.
    """
    local = np.linalg.norm(field.reshape(-1, 2), axis=1)[mesh.cells].max(axis=1)
    local = np.maximum(local, speed / 2)
    courant = 0.56 * mesh.cell_sizes() / local
    return float(np.clip(0.5 * viscosity / local**2, courant, 4 * courant).min())


class NavierStokes:
    """Runs from the fields `starts`. A `time_step` of None is chosen, and halved if need be."""

    def __init__(
        self,
        problem: Discretisation,
        viscosity: float,
        starts: Array,
        reference: Array,
        spacing: float,
        time_step: float | None,
        settling_samples: int = 0,
    ) -> None:
        self._problem, self._viscosity, self._spacing = problem, viscosity, spacing
        self._given_step, self._settling_samples = time_step, settling_samples
        self._speed = max(problem.constraints.speed, np.abs(starts).max())
        self.restore(
            {
                "substeps": self._substeps(reference),
                "halvings": 0,
                "history": starts[None],
                "reference": reference,
                "sum": np.zeros_like(reference),
            }
        )

    def state(self) -> Tree:
        history = np.array([self._problem.gather(each) for each in self._stepper.history])
        return self._state | {"history": history, "sum": self._sum.copy()}

    def restore(self, state: Tree) -> None:
        self._state, self._sum = state, state["sum"].copy()
        self.time_step = self._spacing / state["substeps"]
        history = np.array([self._problem.scatter(fields) for fields in state["history"]])
        self._stepper = Stepper(
            self._problem, self._viscosity, state["reference"], self.time_step, history
        )

    def sample(self, indices: range, observe: Callable[[Array], Array]) -> tuple[Array, Array]:
        good = self.state()
        while True:
            try:
                values, signals = zip(*(self._next(index, observe) for index in indices))
                break
            except _BlowUp as blow_up:
                good = self._halved(good, *blow_up.args)
                self.restore(good)
        if indices.start == 0 and len(indices) > 1:  # a start has no pressure, and so no forces
            signals = (signals[1], *signals[1:])
        return np.array(values), np.array(signals)

    def _next(self, index: int, observe: Callable[[Array], Array]) -> tuple[Array, Array]:
        signals: Array | float = 0.0
        substeps = self._state["substeps"] if index else 0
        for substep in range(substeps):
            time, last = (index - 1 + substep / substeps) * self._spacing, substep == substeps - 1
            _, signals = self._stepper.advance(time, measure=last)
            if last or substep % 10 == 9:
                roughness = self._problem.comm.allreduce(self._stepper.roughness(), MPI.MAX)
                if roughness > self._speed:
                    raise _BlowUp(time)
        fields = self._problem.gather(self._stepper.history[0])
        if 0 < index <= self._settling_samples:
            self._sum += fields.mean(axis=0) / _REFERENCE_SAMPLES
            if index % _REFERENCE_SAMPLES == 0:
                self._renew_reference()
        return observe(fields), np.transpose(signals)

    def _substeps(self, reference: Array) -> int:
        mesh, speed = self._problem.mesh, self._problem.constraints.speed
        step = self._given_step or stable_step(mesh, reference, speed, self._viscosity)
        return math.ceil(self._spacing / step - 1e-9)

    def _renew_reference(self) -> None:
        """A better reference may allow a longer step, so choose that again too."""
        state, substeps = self.state(), self._substeps(self._sum)
        if substeps != state["substeps"]:
            state |= {"substeps": substeps, "halvings": 0, "history": state["history"][:1]}
        self.restore(state | {"reference": self._sum, "sum": np.zeros_like(self._sum)})

    def _halved(self, good: Tree, time: float) -> Tree:
        event = f"the flow blew up at t = {time:.4g} with a time step of {self.time_step:.3g}"
        if self._given_step:
            raise CdromError(f"{event}: lower flow.time_step, or set it to auto")
        if good["halvings"] == _MAX_HALVINGS:
            raise CdromError(
                f"{event}, after {_MAX_HALVINGS} halvings: refine the mesh (mesh.resolution) or "
                "lower flow.reynolds"
            )
        log.info("%s; going on from the last good state with half of it", event)
        changes = {"substeps": 2 * good["substeps"], "halvings": good["halvings"] + 1}
        return good | changes | {"history": good["history"][:1]}

"""Simulate a block of Navier-Stokes runs, with an adaptive time step and recovery from blow-ups."""

import logging
import math
from collections.abc import Callable, Container
from dataclasses import asdict

import numpy as np
from mpi4py import MPI

from ..core import parallel
from ..core.arrays import Array
from ..core.artefacts import Tree
from ..core.errors import CdromError
from .discretisation import Discretisation
from .linear.krylov import NotConverged
from .step_size import REVIEW, StepControl, stable_step, step_ratio
from .time_stepping import Differences, Stepper

log = logging.getLogger(__name__)

_MAX_HALVINGS = 5
# While the flow settles, the reference field is reset to the mean of each window of this many
# samples.
_WINDOW = 200
_STEPS_BETWEEN_CHECKS = 10
# A flow that changes by less than this share of the driving speed in a sample is at rest.
_AT_REST = 1e-4
# The motion that inputs cause is treated explicitly, so its speed is multiplied by this factor when
# the time step is chosen.
_SWING_MARGIN = 2

# A driver sets the inputs. It takes the index of a sample, the sensor readings at the previous
# sample, (runs, sensors), and its own memory, which is empty at first. It returns the inputs at
# that sample, (runs, inputs), and its new memory.
type Driver = Callable[[int, Array, Tree], tuple[Array, Tree]]


class _FailedStep(Exception):
    """The flow blew up at a place, or a longer time step that was on trial proved too long."""

    def __init__(self, sample: int, time: float = 0, place: str = "") -> None:
        self.sample, self.time, self.place = sample, time, place


class NavierStokes:
    """A `Simulation` with one run from each of the fields `starts`, (runs, size).

    If `time_step` is None, the step is adapted during the runs. The inputs start at their rest
    values. With a `driver`, they then vary linearly from one sample to the next.
    """

    def __init__(
        self,
        problem: Discretisation,
        viscosity: float,
        starts: Array,
        reference: Array,
        spacing: float,
        time_step: float | None,
        settling_samples: int = 0,
        driver: Driver | None = None,
    ) -> None:
        actuation = problem.constraints.actuation
        self._driver, self._swing = driver, actuation.swing * (driver is not None)
        self._problem, self._viscosity, self._spacing = problem, viscosity, spacing
        self._given_step, self._settling_samples = time_step, settling_samples
        mesh = problem.mesh
        self._speed = max(
            problem.constraints.speed, mesh.largest(np.abs(starts)), self._swing.max()
        )
        self.distributions = dict.fromkeys(
            ["velocity", "history", "sum", "reference"], mesh.velocities
        )
        self.distributions |= dict.fromkeys(["pressure", "pressures"], mesh.pressures)
        self._steps_between_checks = _STEPS_BETWEEN_CHECKS
        guess = self._substeps(reference)
        self.restore(
            {
                "pace": asdict(StepControl(guess, guess)),
                "history": starts[None],
                "pressures": np.zeros((4, len(starts), len(problem.mesh.vertices))),
                "reference": reference,
                "sum": np.zeros_like(reference[None]),
                "roughness": 0.0,
                "frequencies": np.zeros(0),
                "inputs": np.tile(actuation.rest, (len(starts), 1)),
                "readings": np.zeros((len(starts), len(problem.sensor_names))),
                "memory": {},
            }
        )

    def state(self) -> Tree:
        """Return the state for a checkpoint, which any number of ranks can restore."""
        problem, stepper = self._problem, self._stepper
        fields = {
            "history": np.array(list(map(problem.gather, stepper.history))),
            "pressures": np.array(list(map(problem.gather_pressure, stepper.pressures))),
            "sum": problem.gather(self._sum),
            "reference": self._reference,
        }
        stored = {name: self.distributions[name].stored(each) for name, each in fields.items()}
        return self._own_state() | stored

    def restore(self, state: Tree) -> None:
        """Continue from the result of `state`."""
        scatter = self._problem.scatter
        history = [scatter(fields) for fields in state["history"]]
        pressures = np.array(list(map(self._problem.scatter_pressure, state["pressures"])))
        fields = {"history": history, "pressures": pressures, "sum": scatter(state["sum"])}
        self._resume(state | fields)

    def _own_state(self) -> Tree:
        """Return the state with only this rank's part of the velocities."""
        return {
            "pace": asdict(self._control),
            "history": list(self._stepper.history),
            "pressures": self._stepper.pressures,
            "reference": self._reference,
            "sum": self._sum.copy(),
            "roughness": self._ratio,
            "frequencies": self._frequencies,
            "inputs": self._inputs,
            "readings": self._readings,
            "memory": self._memory,
        }

    def _resume(self, state: Tree) -> None:
        self._control = StepControl(**state["pace"])
        self._reference: Array = state["reference"]
        self._sum: Array = state["sum"].copy()
        self._ratio: float = state["roughness"]
        self._frequencies: Array = state["frequencies"]
        self._inputs: Array = state["inputs"]
        self._readings: Array = state["readings"]
        self._memory: Tree = state["memory"]
        self.time_step = self._spacing / self._control.substeps
        self._stepper = Stepper(
            self._problem,
            self._viscosity,
            self._reference,
            self.time_step,
            state["history"],
            pressures=state["pressures"],
        )

    @property
    def period(self) -> float:
        """The period of the motion in the latest samples, or infinity if the flow is steady.

        It is estimated from the time steps, so it is valid even if the samples are too far apart to
        resolve the motion.
        """
        frequency = np.median(self._frequencies) if len(self._frequencies) else 0
        return 2 * np.pi / float(frequency) if frequency else np.inf

    def sample(
        self,
        indices: range,
        observe: Callable[[Array], Array] = np.asarray,
        frames: Container[int] = (),
    ) -> dict[str, Array]:
        """Advance through the samples, as `Simulation.sample` describes.

        If a step fails, all these samples are computed again with a shorter time step.
        """
        good = self._own_state()
        while True:
            try:
                return self._sample(indices, observe, frames)
            except _FailedStep as failure:
                good = self._recover(good, failure)
                self._resume(good)

    def _sample(
        self, indices: range, observe: Callable[[Array], Array], frames: Container[int]
    ) -> dict[str, Array]:
        values, signals, inputs, velocities, pressures = [], [], [], [], []
        for index in indices:
            fields, unknowns, measured = self._next(index)
            values.append(observe(fields))
            signals.append(measured.T)
            inputs.append(self._inputs)
            if index in frames:
                velocities.append(fields.astype(np.float32))
                pressures.append(self._problem.gather_pressure(unknowns).astype(np.float32))
        if indices.start == 0 and len(indices) > 1:  # a start has no pressure, and so no forces
            signals[0] = signals[1]
        rows = {"values": values, "signals": signals, "velocity": velocities, "pressure": pressures}
        return {name: np.array(each) for name, each in (rows | {"inputs": inputs}).items()}

    def _next(self, index: int) -> tuple[Array, Array, Array]:
        """Advance to a sample, and return its fields, unknowns and signals.

        At sample 0, the unknowns and the signals are zero.
        """
        runs = self._stepper.history[0].shape[1]
        unknowns = np.zeros((self._problem.size, runs))
        signals: Array | float = np.zeros((len(self._problem.signal_names), runs))
        substeps = self._control.substeps if index else 0
        if index and self._driver:
            self._drive(self._driver, index)
        for substep in range(substeps):
            time, last = (index - 1 + substep / substeps) * self._spacing, substep == substeps - 1
            with np.errstate(all="ignore"):
                unknowns, signals = self._advance(index, time, last)
                if last or (substep + 1) % self._steps_between_checks == 0:
                    differences = self._checked(index, time)
        velocity, measured = self._stepper.history[0], np.asarray(signals)
        self._readings = measured[len(measured) - len(self._problem.sensor_names) :].T
        if index < self._settling_samples:
            self._sum += velocity.mean(axis=1, keepdims=True) / _WINDOW
        if index:
            self._monitor(index, differences)
        if (index + 1) % REVIEW == 0:
            self._review(index + 1)
        return self._problem.gather(velocity), unknowns, measured

    def _advance(self, index: int, time: float, measure: bool) -> tuple[Array, Array | float]:
        """Take one step. A solve that does not converge may need a shorter one."""
        try:
            return self._stepper.advance(time, measure)
        except NotConverged as error:
            if self._given_step:
                raise NotConverged(f"{error}. A lower flow.time_step may also help") from None
            if self._control.halvings >= _MAX_HALVINGS:
                raise
            log.info("%s", error)
            raise _FailedStep(index, time) from None

    def _drive(self, driver: Driver, index: int) -> None:
        """Ask the driver for the inputs at a sample, and interpolate linearly towards them."""
        before, rest = self._inputs, self._problem.constraints.actuation.rest
        self._inputs, self._memory = driver(index, self._readings, self._memory)
        first, change = (before - rest).T, (self._inputs - before).T
        self._stepper.offsets = lambda time: first + (time / self._spacing - index + 1) * change

    def _checked(self, index: int, time: float) -> Differences:
        """Return the differences in time over all ranks, and raise an error on a blow-up.

        An instability shows first in the second difference.
        """
        problem, (squares, peaks) = self._problem, self._stepper.differences()
        squares = parallel.total(squares, problem.comm)
        problem.comm.Allreduce(MPI.IN_PLACE, peaks, MPI.MAX)
        if not (peaks[1] <= self._speed and np.isfinite(squares).all()):
            second = np.abs(np.diff(self._stepper.history, 2, axis=0)[0])
            place = problem.mesh.describe_peak(problem.gather(second).max(axis=0))
            raise _FailedStep(index, time, place)
        return Differences(squares, peaks)

    def _monitor(self, index: int, differences: Differences) -> None:
        """Update the estimates of the flow's frequency and of the accuracy of the time step."""
        first, second, third = np.sqrt(differences.squares)
        values = self._problem.mesh.velocities.size * len(self._inputs)
        rest = _AT_REST * self._speed * np.sqrt(values) / self._control.substeps
        frequency = second / first / self.time_step if first > rest else 0
        self._frequencies = np.append(self._frequencies, frequency)[-_WINDOW:]
        roughness = differences.peaks[2] / self._speed, third / max(first, rest)
        ratio = step_ratio(*roughness, self._problem.mesh.dimension, self._problem.is_iterative)
        if self._control.is_on_trial and ratio > 1:
            raise _FailedStep(index)
        if index % REVIEW >= REVIEW / 2:  # this ignores a violent start
            self._ratio = max(self._ratio, ratio)

    def _substeps(self, reference: Array) -> int:
        """Return the steps per sample for the user's time step, or else for the Courant limit."""
        mesh, speed = self._problem.mesh, self._problem.constraints.driving_speed(reference)
        fastest = np.abs(reference) + _SWING_MARGIN * self._swing
        step = self._given_step or stable_step(mesh, fastest, speed, self._viscosity)
        return max(math.ceil(self._spacing / step - 1e-9), 1)

    def _review(self, done: int) -> None:
        """Update the reference field if that is due, and lengthen the time step if possible."""
        # A start may be far from the flow, and the iterative solver has no factors to renew.
        is_early = done == REVIEW and self._problem.is_iterative
        renews = (done % _WINDOW == 0 or is_early) and done <= self._settling_samples
        reference = self._reference
        if renews:
            reference = self._problem.gather(self._sum)[0] * (_WINDOW / min(done, _WINDOW))
        control = self._control
        if not self._given_step:
            guess = self._substeps(reference) if renews else control.guess
            self._control = control.reviewed(done, self._ratio, guess)
        self._ratio, new_step = 0.0, self._control.substeps != control.substeps
        if renews or new_step:
            state = self._own_state()
            if renews:
                state |= {"reference": reference, "sum": self._sum * is_early}
            if new_step:
                self._announce(self._control, done)
                state["history"] = state["history"][:1]
            self._resume(state)

    def _announce(self, control: StepControl, sample: int) -> None:
        step, time = self._spacing / control.substeps, sample * self._spacing
        log.info("near t = %.4g the time step becomes %.3g", time, step)

    def _recover(self, good: Tree, failure: _FailedStep) -> Tree:
        """Return the state from which to retry after a failed step, or raise a CdromError."""
        control = self._control.shortened(failure.sample)
        again = good | {"pace": asdict(control), "history": good["history"][:1]}
        if self._control.is_on_trial:
            self._announce(control, failure.sample)
            return again
        event = (
            f"the flow blew up at t = {failure.time:.4g} with a time step of {self.time_step:.3g}"
        )
        if not self._given_step and control.halvings <= _MAX_HALVINGS:
            log.info("%s; restarting from the last good state with half that step", event)
            return again
        if self._steps_between_checks > 1:  # repeat with more checks, to find where it starts
            self._steps_between_checks = 1
            return good
        event += f", {failure.place}" * bool(failure.place)
        if self._given_step:
            raise CdromError(f"{event}: lower flow.time_step, or set it to auto")
        raise CdromError(
            f"{event}, after {_MAX_HALVINGS} halvings: refine the mesh there (or everywhere, with "
            "mesh.resolution), or lower flow.reynolds"
        )

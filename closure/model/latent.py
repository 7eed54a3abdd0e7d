"""Implement a polynomial model of a few latent variables, from which the coordinates follow.

The memory m is the latent state. With the scaled inputs u and the readout w = g(m),

    dm/dt = f(m, u),        dx/dt = dw/dt + relaxation * (w + feedthrough @ u - x).

Both f and g are polynomials. If both are linear, this is a linear state-space model. The second
equation is solved exactly, and the safeguard acts on m.
"""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from ...core.arrays import Array
from ...core.artefacts import Tree
from ...kernels.polynomial import Polynomial, gradient_at, monomials_at, polynomial, roll_out
from ...kernels.safeguard import OFF, Safeguard, restrain, restrain_jacobian
from ..trajectory import Inputs
from .delays import DelayEncoder
from .dynamics import Dynamics, for_each, insert_zeros
from .integration import adaptive_steps, check_duration, fixed_steps

# What the readout misses of the last sample is mostly noise, and decays at this rate a sample. A
# feedthrough acts by way of the same decay, which must then be so fast that it causes no delay.
_RELAXATION, _INSTANT = 3, 1e4
# A history keeps this many samples before the encoder's window, for the interpolation.
_MARGIN = 8


@dataclass(frozen=True, kw_only=True)
class LatentDynamics(Dynamics):
    """Represent a polynomial ODE for a latent state, with its encoder and its readout."""

    is_exact: ClassVar[bool] = False

    encoder: DelayEncoder
    """The map from a history of [x, u] to m."""
    powers: Array
    """The power of each of [m, u] in each monomial of f, (terms, latent + inputs)."""
    coefficients: Array
    """The weights of those monomials, (latent, terms)."""
    readout_powers: Array
    """The power of each of m in each monomial of g, (terms, latent)."""
    readout: Array
    """The weights of those monomials, (rank, terms)."""
    feedthrough: Array
    """The direct effect of the inputs on the coordinates, (rank, inputs)."""
    inputs: list[str]
    """The names of the inputs."""
    safeguard: Safeguard
    """The safeguard of m. A stable linear model needs none."""
    trusted_radius: float = np.inf
    """The norm of x beyond which a forecast gets a warning."""

    @property
    def input_names(self) -> list[str]:
        """Return the names of the inputs."""
        return self.inputs

    @property
    def required_history(self) -> float:
        """Return the duration of the history that the encoder uses."""
        return self.encoder.window

    @property
    def degrees(self) -> tuple[int, int]:
        """Return the degrees of the latent equation f and of the readout g."""
        return int(self.powers.sum(axis=1).max()), int(self.readout_powers.sum(axis=1).max())

    @property
    def kind(self) -> str:
        """Return linear if both f and g are linear, and otherwise polynomial."""
        return "linear" if self.degrees == (1, 1) else "polynomial"

    @property
    def relaxation(self) -> float:
        """Return the rate at which the coordinates approach the readout."""
        return (_INSTANT if self.feedthrough.any() else _RELAXATION) / self.spacing

    @cached_property
    def f(self) -> Polynomial:
        """Pack the latent equation for the kernels."""
        return polynomial(self.powers, self.coefficients)

    @cached_property
    def g(self) -> Polynomial:
        """Pack the readout for the kernels."""
        return polynomial(self.readout_powers, self.readout)

    def initial_state(self, times: Array, states: Array, conditions: Array) -> Array:
        """Return z, (size,), with the latent state encoded from the end of the history."""
        first = max(int(np.searchsorted(times, times[-1] - self.encoder.window)) - _MARGIN, 0)
        values = self._encoded_values(states[first:], for_each(conditions, len(times))[first:])
        (latent,) = self.encoder.encode(times[first:], values, times[-1:])
        return np.append(values[-1, : self.rank], latent)

    def states_along(self, times: Array, states: Array, conditions: Array) -> Array:
        """Return z, (samples, size), by encoding the history of every sample."""
        values = self._encoded_values(states, for_each(conditions, len(times)))
        return np.hstack([values[:, : self.rank], self.encoder.encode(times, values, times)])

    def derivative(self, z: Array, conditions: Array) -> Array:
        """Evaluate dz/dt at one state, with the safeguard."""
        x, m, u = z[: self.rank], z[self.rank :], self._scaled_drive(conditions)
        slope = self._slope(m, u)
        gap = self._read(m) + self.feedthrough @ u - x
        return np.append(gradient_at(self.g, m) @ slope + self.relaxation * gap, slope)

    def jacobian(self, z: Array, conditions: Array) -> Array:
        """Differentiate dz/dt with respect to z and the scaled inputs: (size, size + inputs)."""
        m, u, g = z[self.rank :], self._scaled_drive(conditions), self.g
        free = self.unguarded()._slope(m, u)
        latent = restrain_jacobian(self.safeguard, m, free, gradient_at(self.f, np.append(m, u)))
        # This is the time derivative of each monomial of g, from which that of dg/dm follows.
        changes = (g.powers * monomials_at(g, m[None])[0][g.lower]) @ self._slope(m, u)
        tangent = gradient_at(g, m)
        rows = tangent @ latent + self.relaxation * np.hstack([tangent, self.feedthrough])
        rows[:, : len(m)] += g.coefficients @ (g.powers * changes[g.lower])
        return np.hstack(
            [-self.relaxation * np.eye(self.size, self.rank), np.vstack([rows, latent])]
        )

    def integrate_in_blocks(
        self, starts: Array, parameters: Array, times: Array, integrator: str, inputs: list[Inputs]
    ) -> Iterator[Array]:
        """Yield z, (runs, times in the block, size). Every fixed-step integrator means RK4."""
        check_duration(times, self.step, starts.size)
        x, m, done = starts[:, : self.rank], starts[:, self.rank :], 0
        with np.errstate(all="ignore"):  # a run may have diverged
            gap = x - self._read(m) - self._drive(inputs, np.zeros(1))[:, 0] @ self.feedthrough.T
        for latent in self._latent_blocks(m, times, integrator, inputs):
            block = times[done : (done := done + latent.shape[1])]
            with np.errstate(all="ignore"):
                x = self._read(latent) + np.exp(-self.relaxation * block)[:, None] * gap[:, None]
                x += self._drive(inputs, block) @ self.feedthrough.T
            yield np.concatenate([x, latent], axis=2)

    def unguarded(self) -> Self:
        """Return the same equations with the safeguard switched off."""
        return replace(self, safeguard=OFF)

    def embedded(self, mask: Array) -> Self:
        """Pad the encoder and the readout with zeros wherever `mask` is false."""
        return replace(
            self,
            encoder=replace(self.encoder, gains=insert_zeros(self.encoder.gains, mask, 2)),
            readout=insert_zeros(self.readout, mask, 0),
            feedthrough=insert_zeros(self.feedthrough, mask, 0),
        )

    def describe(self) -> dict[str, Any]:
        """Return the degrees, the integrator and the trusted radius, for `cdrom info`."""
        return {
            "degree of the latent equation": self.degrees[0],
            "degree of the readout": self.degrees[1],
            "integrator": f"rk4, step {self.step:g}",
            "trusted radius (scaled)": round(self.trusted_radius, 3),
        }

    def to_tree(self) -> Tree:
        """Return the stored form, with the groups `encoder` and `safeguard`."""
        tree = {each.name: getattr(self, each.name) for each in fields(self)}
        return tree | {"encoder": asdict(self.encoder), "safeguard": self.safeguard._asdict()}

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        """Rebuild the model from its stored form."""
        tree = tree | {
            "encoder": DelayEncoder(**tree["encoder"]),
            "safeguard": Safeguard(**tree["safeguard"]),
            "inputs": list(tree["inputs"]),
        }
        return cls(**tree)

    def _scaled_drive(self, conditions: Array) -> Array:
        return self.scaled_inputs(conditions[..., : len(self.inputs)])

    def _encoded_values(self, states: Array, conditions: Array) -> Array:
        return np.hstack([self.scaled(states), self._scaled_drive(conditions)])

    def _read(self, latent: Array) -> Array:
        """Evaluate the readout g, (..., rank), at latent states, (..., latent)."""
        terms = monomials_at(self.g, latent.reshape(-1, latent.shape[-1]))
        return (terms @ self.readout.T).reshape(*latent.shape[:-1], -1)

    def _slope(self, m: Array, u: Array) -> Array:
        slope = self.coefficients @ monomials_at(self.f, np.append(m, u)[None])[0]
        restrain(self.safeguard, m, slope)
        return slope

    def _drive(self, inputs: list[Inputs], times: Array) -> Array:
        """Return the scaled inputs, (runs, times, inputs). Runs often share one signal."""
        if not self.inputs or all(each is inputs[0] for each in inputs):
            shared = self.scaled_inputs(inputs[0].at(times))
            return np.broadcast_to(shared, (len(inputs), *shared.shape))
        return self.scaled_inputs(np.array([each.at(times) for each in inputs]))

    def _latent_blocks(
        self, starts: Array, times: Array, integrator: str, inputs: list[Inputs]
    ) -> Iterator[Array]:
        def advance(m: Array, since: float, steps: int) -> Array:
            drive = self._drive(inputs, since + self.step / 2 * np.arange(2 * steps + 1))
            return roll_out(self.f, self.safeguard, self.step, m, drive)

        def adaptively(start: Array, own: Inputs) -> Iterator[Array]:
            def slope(time: float, m: Array) -> Array:
                return self._slope(m, self.scaled_inputs(own.at(np.array(time))))

            longest = self.step if self.inputs else np.inf
            return adaptive_steps(slope, start, times, self.step, longest)

        if integrator == "rk45":
            return map(np.array, zip(*map(adaptively, starts, inputs)))
        return fixed_steps(advance, starts, times, self.step)

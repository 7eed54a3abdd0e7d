"""Holding a model to the known growth rate and frequency of its steady state.

Small disturbances carry no weight in a loss on trajectories, yet their growth sets the time at
which a flow leaves rest, and so its phase ever after.
"""

import numpy as np
import torch
from scipy import linalg
from torch import Tensor

from .torch_dynamics import TorchDynamics, Weights, as_array

# The penalty is quadratic up to this share of the growth rate, and then grows as a logarithm.
_TOLERANCE = 0.03
# Of the eigenvalue's size: the least that counts as its growth rate, for a flow near its threshold.
_LEAST_GROWTH = 0.05


def eigenvalue_miss(dynamics: TorchDynamics, weights: Weights, known: complex) -> Tensor:
    """For the distance of the nearest eigenvalue, and for any other that grows faster."""
    jacobian = _jacobian(dynamics, weights)
    matrix = as_array(jacobian).astype(float)
    if not np.isfinite(matrix).all():
        return jacobian.new_zeros(())
    values, left, right = linalg.eig(matrix, left=True)

    def differentiable(index: np.integer) -> tuple[Tensor, Tensor]:
        """Its real and imaginary parts, by first-order perturbation."""
        slopes = np.outer(left[:, index].conj(), right[:, index])
        slopes /= np.trace(slopes)
        real, imaginary = (dynamics.tensor(part) for part in (slopes.real, slopes.imag))
        return (real * jacobian).sum(), (imaginary * jacobian).sum()

    nearest, leading = np.abs(values - known).argmin(), values.real.argmax()
    growth, frequency = differentiable(nearest)
    square = (growth - known.real) ** 2 + (frequency - known.imag) ** 2
    if values[leading].real > max(values[nearest].real, known.real):
        square = square + (differentiable(leading)[0] - known.real) ** 2
    unit = _TOLERANCE * max(abs(known.real), _LEAST_GROWTH * abs(known))
    return torch.log1p(square / unit**2)


def _jacobian(dynamics: TorchDynamics, weights: Weights) -> Tensor:
    """Of the whole model at its anchor, as a function of the weights."""
    assert dynamics.anchor is not None
    rest = dynamics.at_rest(dynamics.anchor[None], weights)
    size = rest.shape[1]
    nudges = rest.new_zeros(size, size, requires_grad=True)
    change = dynamics(rest + nudges, dynamics.resting(size), weights)
    return torch.autograd.grad(change.trace(), nudges, create_graph=True)[0]

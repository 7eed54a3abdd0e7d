"""One step of each integrator, in PyTorch."""

from collections.abc import Callable

import torch
from torch import Tensor

from ..kernels.rollout import KAR_FRACTIONS

type Function = Callable[[Tensor], Tensor]


def rk4_step(function: Function, h: float, z: Tensor) -> Tensor:
    first = function(z)
    second = function(z + h / 2 * first)
    third = function(z + h / 2 * second)
    return z + h / 6 * (first + 2 * (second + third) + function(z + h * third))


def kar_step(function: Function, inverses: Tensor, h: float, z: Tensor) -> Tensor:
    """Kar's semi-implicit scheme: implicit in L x, and explicit in the rest and in the memory."""
    rank = inverses.shape[-1]
    stage = z
    for inverse, fraction in zip(inverses.unbind(1), KAR_FRACTIONS):
        push = fraction * h * function(stage) + 2 * (z - stage)
        solved = (inverse @ push[:, :rank, None])[..., 0]
        stage = 2 * stage - z + torch.cat([solved, push[:, rank:]], 1)
    return stage


def dormand_prince_step(function: Function, h: float, z: Tensor) -> Tensor:
    from scipy.integrate import RK45  # slow to import, and only needed here

    slopes: list[Tensor] = []
    for row in RK45.A.tolist():
        slopes.append(function(z + h * sum(a * slope for a, slope in zip(row, slopes))))
    return z + h * sum(b * slope for b, slope in zip(RK45.B.tolist(), slopes))

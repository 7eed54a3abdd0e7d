"""Batches of a finished model's forecasts in PyTorch, so that they can run on a GPU."""

import math

import numpy as np
import torch
from torch import Tensor

from ...core.arrays import Array
from ..kernels.dense import Layer
from ..kernels.safeguard import Safeguard
from ..model.dynamics import Dynamics
from ..settings import ClosureSettings
from .steps import fixed_step, smoothstep
from .torch_dynamics import TorchDynamics, Weights, as_array


@torch.no_grad()
def roll_out(
    device: str,
    dynamics: Dynamics,
    starts: Array,
    conditions: Array,
    inputs: Array,
    inverses: Array | None,
) -> Array:
    """z at every step, as the kernels give it."""
    module, weights = _in_torch(dynamics, device)
    at, rank, guard = module.conditions(conditions), dynamics.rank, dynamics.safeguard

    def function(inputs: Tensor, z: Tensor) -> Tensor:
        change = module(z, at.with_inputs(inputs), weights)
        change[:, :rank] = _restrained(guard, z[:, :rank], change[:, :rank])
        return change

    matrices = None if inverses is None else module.tensor(inverses)
    states = [module.tensor(starts)]
    for stages in module.tensor(inputs):
        z = fixed_step(function, dynamics.step, stages, states[-1], matrices)
        z[:, :rank] = _confined(guard, states[-1][:, :rank], z[:, :rank], dynamics.step)
        states.append(z)
    return as_array(torch.stack(states))


def _in_torch(dynamics: Dynamics, device: str) -> tuple[TorchDynamics, Weights]:
    """In double precision. The module's own networks are not used."""
    form = ClosureSettings(memory=len(dynamics.rates), encoder=[], corrector=[], time_scales=(1, 1))
    with torch.random.fork_rng(devices=[]):
        module = TorchDynamics(dynamics, form, np.ones(dynamics.rank)).to(device, torch.float64)

    def network(layers: list[Layer]) -> list[tuple[Tensor, Tensor]]:
        return [(module.tensor(weight), module.tensor(bias)) for weight, bias in layers]

    nothing = [(0 * weight, 0 * bias) for weight, bias in module.corrector.tensors()]
    corrector = network(dynamics.corrector) or nothing
    return module, Weights(network(dynamics.encoder), corrector, module.tensor(dynamics.rates))


def _restrained(guard: Safeguard, x: Tensor, change: Tensor) -> Tensor:
    if math.isinf(guard.trusted):
        return change
    depth = (x.norm(dim=1, keepdim=True) - guard.trusted) / (guard.certified - guard.trusted)
    s = smoothstep(depth)
    return torch.where(depth < 1, (1 - s) * change, 0) - s * guard.decay * x


def _confined(guard: Safeguard, before: Tensor, after: Tensor, step: float) -> Tensor:
    if math.isinf(guard.certified):
        return after
    limit = before.norm(dim=1, keepdim=True) * math.exp(-guard.decay * step)
    return after * (limit.clamp(min=guard.certified) / after.norm(dim=1, keepdim=True)).clamp(max=1)

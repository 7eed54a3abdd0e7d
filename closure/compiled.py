"""The compiled rollout and its discrete adjoint as one differentiable PyTorch function."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..core import parallel
from ..core.arrays import Array
from . import dense
from .dynamics import Dynamics, aligned, lay_out, make_batch, read_layers
from .module import CdRom, Conditions, Weights
from .rollout import Rollout
from .safeguard import Safeguard

# Windows that go through the kernels together. It is fixed, so the threads change no result.
_CHUNK = 16


class CompiledPath:
    """Keeps its tapes from call to call, so differentiate a result before asking for the next."""

    def __init__(self, module: CdRom, guard: Safeguard, threads: int) -> None:
        self._module, self._guard = module, guard
        self._map = ThreadPoolExecutor(threads).map if threads > 1 else map
        self._tapes: dict[int, Array] = {}

    def __call__(
        self, start: Tensor, at: Conditions, weights: Weights, steps: int, inverses: Array | None
    ) -> Tensor:
        dynamics, step = self._lay_out(weights), self._module.base.step
        chunks = parallel.blocks(range(len(start)), _CHUNK)
        rollouts = []
        for rows in chunks:
            batch = make_batch(dynamics, at.inputs[rows].numpy(), at.part_weights[rows].numpy())
            rollouts.append(
                Rollout(dynamics, batch, step, None if inverses is None else inverses[rows])
            )
        keep, starts = torch.is_grad_enabled(), start.detach().numpy()

        def forward(index: int) -> Array:
            size = rollouts[index].tape_size(steps)
            if keep and (index not in self._tapes or self._tapes[index].size < size):
                self._tapes[index] = aligned((1, size), starts.dtype)
            tape = self._tapes[index] if keep else None
            return rollouts[index].forward(starts[chunks[index]], steps, dynamics.rank, tape)

        def backward(given: Array) -> list[Array]:
            results = self._map(Rollout.backward, rollouts, [given[:, rows] for rows in chunks])
            firsts, packed, rates = zip(*results)
            layers = read_layers(dynamics, np.sum(packed, axis=0))
            return [np.concatenate(firsts), np.sum(rates, axis=0), *layers]

        states = np.concatenate(list(self._map(forward, range(len(chunks)))), axis=1)
        return _Attach.apply(states, backward, start, *weights.tensors())

    def encode(self, x: Tensor, inputs: Tensor, weights: Weights) -> Tensor:
        """E of data, which has a gradient only with respect to the encoder's weights."""
        weights = weights._replace(corrector=[])
        dynamics, copied = self._lay_out(weights), self._module.copied
        given = torch.cat([x, inputs], -1).flatten(0, 1).numpy()
        encoded = np.empty((len(given), dynamics.rates.size), given.dtype)
        encoded[:, :copied] = given[:, :copied]
        network = (dynamics.encoder, dynamics.weights, dynamics.relu, given)
        tape = aligned((4 * _CHUNK, dynamics.tape_width), given.dtype)
        dense.evaluate(*network, tape, encoded[:, copied:])

        def backward(seed: Array) -> list[Array]:
            packed, pulled = (
                aligned((n, dynamics.weights.shape[1]), given.dtype)
                for n in (len(dynamics.weights), len(tape))
            )
            seed = np.ascontiguousarray(seed).reshape(encoded.shape)[:, copied:]
            dense.differentiate(*network, tape, dynamics.transposes, pulled, seed, packed)
            return read_layers(dynamics, packed)

        return _Attach.apply(encoded.reshape(*x.shape[:2], -1), backward, *weights.tensors()[1:])

    def _lay_out(self, weights: Weights) -> Dynamics:
        encoder, corrector = (
            [(weight.detach().numpy(), bias.detach().numpy()) for weight, bias in network]
            for network in weights[:2]
        )
        base, coefficients = self._module.base, self._module.coefficients.numpy()
        form = (base.identity, base.sees_state, base.activation, self._guard)
        return lay_out(coefficients, encoder, corrector, weights.rates.detach().numpy(), *form)


class _Attach(torch.autograd.Function):
    """Puts a result, and the function that gives its gradients, on the graph of its inputs."""

    @staticmethod
    def forward(context: Any, result: Array, backward: Any, *inputs: Tensor) -> Tensor:
        context.pull_back = backward
        return torch.from_numpy(result)

    @staticmethod
    def backward(context: Any, given: Tensor) -> tuple[Tensor | None, ...]:
        gradients = context.pull_back(given.numpy())
        return None, None, *(torch.from_numpy(np.ascontiguousarray(each)) for each in gradients)

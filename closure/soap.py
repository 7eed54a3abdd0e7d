"""SOAP (Vyas et al., arXiv:2409.11321): Adam in the eigenbasis of each layer's gradients.

An error in phase or growth rate is magnified along a window, so the loss has narrow valleys that
lie across the axes. AdamW crawls along them, and this optimizer does not.
"""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

_REFRESH = 10


class Soap(torch.optim.Optimizer):
    def __init__(self, groups: Iterable[Any], weight_decay: float = 0) -> None:
        super().__init__(groups, {"lr": 0.0, "weight_decay": weight_decay, "betas": (0.95, 0.99)})

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        for group in self.param_groups:
            for parameter in group["params"]:
                if parameter.grad is not None and parameter.numel():
                    gradient = parameter.grad.reshape(len(parameter), -1)
                    direction = _direction(self.state[parameter], gradient, *group["betas"])
                    parameter.mul_(1 - group["lr"] * group["weight_decay"])
                    parameter.sub_(direction.view_as(parameter), alpha=group["lr"])


def _direction(state: dict[str, Tensor], gradient: Tensor, first: float, second: float) -> Tensor:
    if not state:
        state.update(step=torch.tensor(0.0, device="cpu"), mean=0 * gradient, square=0 * gradient)
        for side, size in zip(("rows", "columns"), gradient.shape):
            state[side] = gradient.new_zeros(size, size)
            state[f"{side}_basis"] = torch.eye(size).to(gradient)
    count = int(state["step"].add_(1))
    left, right = state["rows_basis"], state["columns_basis"]
    state["mean"].lerp_(gradient, 1 - first)
    state["square"].lerp_((left.T @ gradient @ right).square_(), 1 - second)
    deviation = (state["square"] / (1 - second**count)).sqrt_().add_(1e-10)
    direction = left @ (left.T @ state["mean"] @ right).div_(deviation).clamp_(-3, 3) @ right.T
    for side, matrix, axis in (("rows", gradient, 0), ("columns", gradient.T, 1)):
        state[side].addmm_(matrix, matrix.T, beta=second, alpha=1 - second)
        if count % _REFRESH == 1:
            # One step of subspace iteration, which carries each direction's variance along.
            old = state[f"{side}_basis"]
            image = state[side] @ old
            order = (old * image).sum(0).argsort(descending=True)
            new = torch.linalg.qr(image[:, order] + 1e-7 * image.abs().max() * old[:, order]).Q
            overlap = (new.T @ old).square_()
            square = overlap @ state["square"] if axis == 0 else state["square"] @ overlap.T
            state[f"{side}_basis"], state["square"] = new.contiguous(), square
    return direction / (1 - first**count)

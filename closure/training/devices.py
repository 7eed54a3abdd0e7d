"""Where PyTorch runs."""

import torch

from ...core.errors import CdromError


def choose_device(name: str) -> torch.device:
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    device = torch.device(name)
    if device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count():
        raise CdromError(
            f"training.device is {name}, but PyTorch sees {torch.cuda.device_count()} GPUs: "
            "set it to auto or cpu"
        )
    return device

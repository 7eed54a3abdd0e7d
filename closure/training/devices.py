"""Where PyTorch runs."""

import logging
from collections.abc import Callable

import torch

from ...core.errors import CdromError

log = logging.getLogger(__name__)


def choose_device(name: str) -> torch.device:
    """It does not start the GPU, which may have room for one process only."""
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    device = torch.device(name)
    if device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count():
        raise CdromError(
            f"training.device is {name}, but PyTorch sees {torch.cuda.device_count()} GPUs: "
            "set it to auto or cpu"
        )
    return device


def fault_of(name: str) -> str | None:
    """Why PyTorch cannot compute on a device, such as one that is older than its kernels."""
    try:
        square = torch.ones(2, 2, device=name)
        (square @ square).exp().sum().item()
    except (RuntimeError, AssertionError) as error:  # the second is from a build with no CUDA
        return first_line(error)
    return None


def demanded(name: str) -> str:
    """A device that the settings name."""
    choose_device(name)
    if fault := fault_of(name):
        raise CdromError(f"PyTorch cannot use {name} ({fault}): set training.device to auto or cpu")
    return name


def or_the_cpu(name: str) -> str:
    """A device that was chosen earlier, perhaps on another machine."""
    if fault := fault_of(name):
        log.info("passing over %s, which PyTorch cannot use here: %s", name, fault)
    return "cpu" if fault else name


def fastest(seconds_on: Callable[[str], float]) -> str:
    """The CPU, unless there is a GPU that works and takes less time."""
    gpu = str(choose_device("auto"))
    if gpu == "cpu" or or_the_cpu(gpu) == "cpu":
        return "cpu"
    try:
        seconds = {gpu: seconds_on(gpu)}
    except RuntimeError as error:  # as when it is out of memory
        log.info("passing over %s, on which training failed: %s", gpu, first_line(error))
        return "cpu"
    seconds["cpu"] = seconds_on("cpu")
    chosen = min(seconds, key=seconds.__getitem__)
    times = " and ".join(f"{1000 * each:.3g} ms on {name}" for name, each in seconds.items())
    log.info("an iteration takes %s, so training runs on %s", times, chosen)
    return chosen


def first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0] or repr(error)

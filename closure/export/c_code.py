"""Fill the templates of the C file and of its header with a model's numbers and names."""

import re
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from scipy.linalg import expm

from ... import __version__
from ...core.arrays import Array
from ...core.errors import CdromError
from ...kernels.dense import Layer
from ...readers.trajectories import default_names
from ..model.estimator import PLAUSIBLE
from ..model.latent import LatentDynamics
from ..model.linear import LinearDynamics
from ..model.model_file import ModelFile
from ..model.neural import NeuralDynamics
from ..model.readout import QUADRATIC_MODES, RATE_SAMPLES

# The C function `dense` computes a tile of outputs at a time, in four vectors of this many lanes.
_LANES = 4
_TILE = 4 * _LANES
_PER_LINE = 6
# The C code replaces the adaptive integrator by this many RK4 steps for each step of the model.
_ADAPTIVE_SUBSTEPS = 4

_STANDARD_HEADERS = ("float", "limits", "math", "stddef", "stdint", "stdio", "stdlib", "string")


def c_code(stored: ModelFile, stem: str) -> tuple[str, str]:
    """Return the text of the source file `stem`.c and of the header `stem`.h."""
    if not re.fullmatch(r"[A-Za-z][\w.-]*", stem, re.ASCII):
        raise CdromError(
            f"'{stem}' becomes the prefix of C names: start --out with a letter, and go on with "
            "letters, digits and _"
        )
    if stem.lower() in _STANDARD_HEADERS:
        raise CdromError(f"{stem}.h would hide the C library's <{stem}.h>: choose another --out")
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {
        "doubles": _doubles,
        "integers": _integers,
        "tiles": _tiles,
        "strings": _strings,
    }
    prefix = re.sub(r"\W", "_", stem)
    values = _facts(stored) | {"stem": stem, "p": prefix.lower(), "P": prefix.upper()}
    source = f"{values['template']}.c.jinja"
    texts = [environment.get_template(name).render(values) for name in (source, "model.h.jinja")]
    return texts[0], texts[1]


def _facts(stored: ModelFile) -> dict[str, Any]:
    """Collect the values that the templates use."""
    dynamics = stored.dynamics
    facts = {
        "version": __version__,
        "plausible": PLAUSIBLE,
        "dynamics": dynamics,
        "outputs": stored.outputs,
        "estimator": stored.estimator,
        "controller": stored.controller,
        "names": stored.names or default_names(dynamics.rank),
        "parameters": dynamics.parameter_names,
        "inputs": dynamics.input_names,
        "size": dynamics.size,
        "template": "model",
    }
    if isinstance(dynamics, LinearDynamics):
        ages, gain = dynamics.even_gain()
        return facts | {
            "template": "linear",
            "ages": ages,
            "gain": gain,
            "advance": expm(dynamics.step * dynamics.matrix),
        }
    if isinstance(dynamics, LatentDynamics):
        return facts | {
            "template": "latent",
            "ages": dynamics.encoder.lag * np.arange(dynamics.encoder.lengths[-1]),
            "is_guarded": np.isfinite(dynamics.safeguard.trusted),
            "remaining": np.exp(-dynamics.relaxation * dynamics.step),
        }
    dynamics = stored.neural_dynamics
    networks = _networks(stored, dynamics)
    sizes = [size for layers in networks.values() for weight, _ in layers for size in weight.shape]
    return facts | {
        "wiring": dynamics.wiring(len(dynamics.rates)),
        "networks": networks,
        "linear": dynamics.scaled_galerkin.linear[..., : dynamics.rank],
        "scaled_range": dynamics.on_own_scale(dynamics.parameter_range),
        "substeps": _ADAPTIVE_SUBSTEPS if dynamics.integrator == "rk45" else 1,
        "leading": min(dynamics.rank, QUADRATIC_MODES),
        "rate_time": RATE_SAMPLES * dynamics.spacing,
        "lanes": _LANES,
        "widest": max(sizes) + _TILE,
    }


def _as_layer(weights: Array) -> Layer:
    """Convert regression weights, (features, values), to a layer. Row 0 becomes the bias."""
    return weights[1:].T, weights[0]


def _networks(stored: ModelFile, dynamics: NeuralDynamics) -> dict[str, list[Layer]]:
    """Return the networks by their names in C. A linear map is a network of one layer."""
    networks = {
        "galerkin": [_as_layer(np.hstack(list(dynamics.scaled_galerkin.coefficients())))],
        "encoder": dynamics.encoder,
        "corrector": dynamics.corrector,
        "output_network": stored.outputs.readout.network,
    }
    if estimator := stored.estimator:
        networks["estimator_gain"] = [_as_layer(estimator.readout.weights)]
        networks["estimator_network"] = estimator.readout.network
    if controller := stored.controller:
        networks |= {
            "law_gain": [(controller.gain, 0 * controller.rest)],
            "law_network": controller.network,
        }
    return networks


def _doubles(values: Any) -> str:
    """Format a C array initialiser. An empty array gets one zero, as C allows no empty one."""
    return _initialiser([repr(value) for value in _finite(values).tolist()] or ["0.0"])


def _integers(values: Array) -> str:
    return _initialiser([str(value) for value in values.tolist()])


def _tiles(layer: Layer) -> str:
    """Format a layer tile by tile: the biases first, and then the weights of each input."""
    weights, biases = layer
    rows = np.pad(np.vstack([biases, weights.T]), [(0, 0), (0, -len(biases) % _TILE)])
    tiles = rows.reshape(len(rows), -1, _TILE).swapaxes(0, 1)
    with np.errstate(over="ignore"):
        values = _finite(tiles.astype(np.float32))
    values[np.abs(values) < np.finfo(np.float32).tiny] = 0  # subnormals are slow and cause warnings
    return _initialiser([f"{value:.8e}f" if value else "0" for value in values.tolist()])


def _finite(values: Any) -> Array:
    if not np.isfinite(flat := np.array(values, float).ravel()).all():
        raise CdromError("the model holds values that are not finite, and cannot be written as C")
    return flat


def _strings(names: list[str]) -> str:
    """Format names as C strings. Special characters are escaped, so a name cannot become code."""

    def literal(name: str) -> str:
        plain = re.sub(rb"[^\w .-]", lambda m: b"\\%03o" % m[0][0], name.encode(errors="replace"))
        return f'"{plain.decode()}"'

    return _initialiser([*map(literal, names), "0"])


def _initialiser(items: list[str]) -> str:
    lines = [", ".join(items[at : at + _PER_LINE]) for at in range(0, len(items), _PER_LINE)]
    return "{" + lines[0] + "}" if len(lines) == 1 else "{\n    " + ",\n    ".join(lines) + "}"

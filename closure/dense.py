"""Compiled dense layers and their adjoint, for batches too small for BLAS to pay.

A row of a `tape` holds all that one evaluation of one sample computed. Each layer has a block of
columns for its input, which ends in a 1 for the bias, and a block for the slope of its
activation. The adjoint turns slopes into the gradients of the layer's outputs, in place.
Blocks are padded to whole vectors.
"""

from ..core import simd
from ..core.arrays import Array
from ..core.matmul import multiply
from ..core.simd import ONE

PAD = 16

# The columns of a table of layers: sizes, first row among the weights, and blocks on the tape.
INPUTS, OUTPUTS, ROW, INPUT_AT, OUTPUT_AT, SLOPE_AT = range(6)


@simd.kernel
def padded(width: int) -> int:
    return -(-width // PAD) * PAD


@simd.kernel
def copy(source: Array, target: Array) -> None:
    """The columns of `source` into the first ones of `target`."""
    out = target[:, : source.shape[1]]
    for j in range(0, source.shape[1], len(ONE)):
        for b in range(len(source)):
            simd.store_part(out, b, j, simd.load_part(source, b, j, ONE))


@simd.kernel
def combine(out: Array, a: float, first: Array, b: float, second: Array) -> None:
    """out = a * first + b * second, where the narrower of them count as padded with zeros."""
    for j in range(0, out.shape[1], len(ONE)):
        for i in range(len(out)):
            u, v = simd.load_part(first, i, j, ONE), simd.load_part(second, i, j, ONE)
            simd.store_part(out, i, j, a * u + b * v)


@simd.kernel
def add(source: Array, target: Array) -> None:
    """Add the columns of `source` to the first ones of `target`."""
    combine(target[:, : source.shape[1]], 1.0, target[:, :], 1.0, source[:, :])


@simd.kernel
def forward(layers: Array, weights: Array, tape: Array, relu: bool) -> None:
    """Run a network on the inputs in its first block. The last layer has no activation."""
    for index, layer in enumerate(layers):
        inputs, width = layer[INPUTS], padded(layer[OUTPUTS])
        given = tape[:, layer[INPUT_AT] : layer[INPUT_AT] + inputs + 1]
        out = tape[:, layer[OUTPUT_AT] : layer[OUTPUT_AT] + width]
        for b in range(len(tape)):
            given[b, inputs] = 1
        multiply(given, weights[layer[ROW] :], out, False)
        for b in range(len(tape) if index < len(layers) - 1 else 0):
            for j in range(0, width, len(ONE)):
                x = simd.load(out, b, j, ONE)
                gate = simd.positive(x) if relu else 1 / (1 + simd.exp(0 - x))
                simd.store(out, b, j, x * gate)
                simd.store(tape, b, layer[SLOPE_AT] + j, gate + x * gate * (1 - gate))


@simd.kernel
def backward(layers: Array, transposes: Array, tape: Array, pulled: Array) -> None:
    """From the gradient in the last slope block to that of the inputs, left in `pulled`."""
    for index in range(len(layers) - 1, -1, -1):
        layer = layers[index]
        given = tape[:, layer[SLOPE_AT] : layer[SLOPE_AT] + layer[OUTPUTS]]
        width = padded(layer[INPUTS])
        multiply(given, transposes[layer[ROW] :], pulled[:, :width], False)
        at = layers[index - 1, SLOPE_AT]
        for b in range(len(tape) if index else 0):
            for j in range(0, width, len(ONE)):
                slope = simd.load(tape, b, at + j, ONE)
                simd.store(tape, b, at + j, slope * simd.load(pulled, b, j, ONE))


@simd.kernel
def add_weight_gradients(layers: Array, tape: Array, gradients: Array) -> None:
    """After `backward`, for any number of evaluations at once."""
    for layer in layers:
        rows, width = layer[INPUTS] + 1, padded(layer[OUTPUTS])
        given = tape[:, layer[INPUT_AT] : layer[INPUT_AT] + rows]
        out = gradients[layer[ROW] : layer[ROW] + rows, :width]
        multiply(given.T, tape[:, layer[SLOPE_AT] :], out, True)


@simd.kernel
def evaluate(
    layers: Array, weights: Array, relu: bool, given: Array, tape: Array, out: Array
) -> None:
    """A network on any number of rows, a tape's worth at a time."""
    for first in range(0, len(given), len(tape)):
        rows = given[first : first + len(tape)]
        copy(rows, tape[:, layers[0, INPUT_AT] :])
        forward(layers, weights, tape[: len(rows)], relu)
        copy(tape[: len(rows), layers[-1, OUTPUT_AT] :][:, : out.shape[1]], out[first:])


@simd.kernel
def differentiate(
    layers: Array,
    weights: Array,
    relu: bool,
    given: Array,
    tape: Array,
    transposes: Array,
    pulled: Array,
    seeds: Array,
    gradients: Array,
) -> None:
    """The adjoint of `evaluate`. Running each block again is faster than a tape for them all."""
    for first in range(0, len(given), len(tape)):
        rows = given[first : first + len(tape)]
        used = tape[: len(rows)]
        copy(rows, used[:, layers[0, INPUT_AT] :])
        forward(layers, weights, used, relu)
        copy(seeds[first : first + len(rows)], used[:, layers[-1, SLOPE_AT] :])
        backward(layers, transposes, used, pulled[: len(rows)])
        add_weight_gradients(layers, used, gradients)

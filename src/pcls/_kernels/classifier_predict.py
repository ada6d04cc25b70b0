"""Evaluate the classifier of the paper's Section IV for one parameter vector::

    cluster = argmax_j psi_j(theta)

The K one-to-all networks psi_j have the same shape, so they run side by side, one in each SIMD
lane. The sigmoid of the output layer is left out, because it does not change the argmax.
"""

from typing import Any

import numpy as np

from pcls._jit.arena import Arena, Array, Size
from pcls._jit.decorators import inline_subroutine, kernel
from pcls._jit.simd import VLEN, splat, vmax
from pcls._jit.views import vload
from pcls._typing import FloatArray


class PackedNetworks(Arena):
    """The K networks and the scratch space to evaluate them, in one block of memory."""

    n_networks = Size()
    n_networks_padded = Size()
    n_layers = Size()
    """The number of layers, with the input counted as one."""
    max_width = Size()
    n_coefficients = Size()
    n_buffers = Size()
    """Always 2, for the input and the output of a layer. An arena's axes must be named sizes."""
    widths = Array("n_layers", dtype=np.int64)
    coefficients = Array("n_coefficients", "n_networks_padded")
    """A column for each network: layer by layer and neuron by neuron, the bias and the weights."""
    activations = Array("n_buffers", "max_width", "n_networks_padded")


open_networks = PackedNetworks.opener()

_MIN_LOGIT = -40.0
_HORNER_FACTORS = tuple(1 / k for k in range(13, 0, -1))
"""The factors in ``exp(y) = 1 + y (1 + y/2 (1 + y/3 (...)))``, from the innermost on."""


@kernel
def classify(memory: FloatArray, theta: FloatArray) -> int:
    """Return the index of the network with the largest output.

    `memory` is the block of a `PackedNetworks`.
    """
    networks = open_networks(memory)
    inputs = networks.activations[0]
    outputs = networks.activations[1]
    for i in range(networks.widths[0]):
        for j in range(0, networks.n_networks, VLEN):
            inputs[i, j] = splat(theta[i])

    row = 0
    for layer in range(1, networks.n_layers):
        for neuron in range(networks.widths[layer]):
            for j in range(0, networks.n_networks, VLEN):
                logit = vload(networks.coefficients[row], j)
                for i in range(networks.widths[layer - 1]):
                    logit += vload(networks.coefficients[row + 1 + i], j) * vload(inputs[i], j)
                outputs[neuron, j] = logit
            row += 1 + networks.widths[layer - 1]

        is_hidden = layer < networks.n_layers - 1
        if is_hidden:
            for neuron in range(networks.widths[layer]):
                for j in range(0, networks.n_networks, VLEN):
                    outputs[neuron, j] = _sigmoid(vload(outputs[neuron], j))
        inputs, outputs = outputs, inputs

    logits = inputs  # The last swap has left the output layer here.
    best = 0
    for j in range(networks.n_networks):
        if logits[0, j] > logits[0, best]:
            best = j
    return best


@inline_subroutine
def _sigmoid(x: Any) -> Any:
    """Return ``1 / (1 + exp(-x))`` in each lane, with an error below 1e-13."""
    # y = -clip(x, -40, 40) / 64, so that exp(-x) = exp(y)^64.
    y = (1 / 64) * vmax(-1.0 * vmax(x, splat(_MIN_LOGIT)), splat(_MIN_LOGIT))

    # Evaluate the Taylor polynomial of exp(y) by Horner's rule, and square it six times.
    exponential = splat(1.0)
    for factor in _HORNER_FACTORS:
        exponential = splat(1.0) + (factor * y) * exponential
    for _ in range(6):
        exponential = exponential * exponential
    return splat(1.0) / (splat(1.0) + exponential)

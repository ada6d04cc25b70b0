"""The classifier for one parameter vector: K small networks side by side, one in each lane."""

from typing import Any

import numpy as np

from pcls._jit.arena import Arena, Array, Size
from pcls._jit.decorators import inline_subroutine, kernel
from pcls._jit.simd import VLEN, splat, vmax
from pcls._jit.views import vload
from pcls._typing import FloatArray


class PackedNetworks(Arena):
    """The `coefficients` have a column for each network.

    Their rows are, layer by layer and neuron by neuron, the bias and then the weights.
    """

    count = Size()
    span = Size()
    layers = Size()
    widest = Size()
    rows = Size()
    two = Size()
    neurons = Array("layers", dtype=np.int64)
    coefficients = Array("rows", "span")
    signal = Array("two", "widest", "span")


networks_in = PackedNetworks.opener()

_INVERSES = tuple(1 / k for k in range(13, 0, -1))


@inline_subroutine
def _sigmoid(x: Any) -> Any:
    """Give it to 1e-13, with ``exp(-x)`` as the 64th power of a Taylor series."""
    y = (1 / 64) * vmax(-1.0 * vmax(x, splat(-40.0)), splat(-40.0))
    power = splat(1.0)
    for inverse in _INVERSES:
        power = splat(1.0) + (inverse * y) * power
    for _ in range(6):
        power = power * power
    return splat(1.0) / (splat(1.0) + power)


@kernel
def classify(memory: FloatArray, theta: FloatArray) -> int:
    """Give the network with the largest output."""
    n = networks_in(memory)
    row = 0
    best = 0
    signal = n.signal[0]
    following = n.signal[1]
    for i in range(n.neurons[0]):
        for j in range(0, n.count, VLEN):
            signal[i, j] = splat(theta[i])
    for layer in range(1, n.layers):
        for neuron in range(n.neurons[layer]):
            for j in range(0, n.count, VLEN):
                lanes = vload(n.coefficients[row], j)
                for i in range(n.neurons[layer - 1]):
                    lanes += vload(n.coefficients[row + 1 + i], j) * vload(signal[i], j)
                following[neuron, j] = lanes
            row += 1 + n.neurons[layer - 1]
        for neuron in range(n.neurons[layer] if layer < n.layers - 1 else 0):
            for j in range(0, n.count, VLEN):
                following[neuron, j] = _sigmoid(vload(following[neuron], j))
        signal, following = following, signal
    for j in range(n.count):
        best = j if signal[0, j] > signal[0, best] else best
    return best

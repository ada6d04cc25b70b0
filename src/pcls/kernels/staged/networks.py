"""The classifier for one parameter vector: K small networks side by side, one in each lane."""

from typing import Any

import numpy as np

from pcls._typing import FloatArray
from pcls.kernels.jit import kernel, short_routine
from pcls.kernels.lanes import RUN, larger, spread
from pcls.kernels.staged.arena import Arena, Array, Size
from pcls.kernels.staged.grids import run


class Networks(Arena):
    """The `coefficients` have a column for each network.

    Their rows are, layer by layer and neuron by neuron, the bias and then the weights.
    """

    count, span, layers, widest, rows, two = Size(), Size(), Size(), Size(), Size(), Size()
    neurons = Array("layers", dtype=np.int64)
    coefficients, signal = Array("rows", "span"), Array("two", "widest", "span")


networks_in = Networks.opener()

_INVERSES = tuple(1 / k for k in range(13, 0, -1))


@short_routine
def _sigmoid(x: Any) -> Any:
    """Give it to 1e-13, with ``exp(-x)`` as the 64th power of a Taylor series."""
    y = (1 / 64) * larger(-1.0 * larger(x, spread(-40.0)), spread(-40.0))
    power = spread(1.0)
    for inverse in _INVERSES:
        power = spread(1.0) + (inverse * y) * power
    for _ in range(6):
        power = power * power
    return spread(1.0) / (spread(1.0) + power)


@kernel
def classify(memory: FloatArray, theta: FloatArray) -> int:
    """Give the network with the largest output."""
    n, row, best = networks_in(memory), 0, 0
    signal, following = n.signal[0], n.signal[1]
    for i in range(n.neurons[0]):
        for j in range(0, n.count, RUN):
            signal[i, j] = spread(theta[i])
    for layer in range(1, n.layers):
        for neuron in range(n.neurons[layer]):
            for j in range(0, n.count, RUN):
                lanes = run(n.coefficients[row], j)
                for i in range(n.neurons[layer - 1]):
                    lanes += run(n.coefficients[row + 1 + i], j) * run(signal[i], j)
                following[neuron, j] = lanes
            row += 1 + n.neurons[layer - 1]
        for neuron in range(n.neurons[layer] if layer < n.layers - 1 else 0):
            for j in range(0, n.count, RUN):
                following[neuron, j] = _sigmoid(run(following[neuron], j))
        signal, following = following, signal
    for j in range(n.count):
        best = j if signal[0, j] > signal[0, best] else best
    return best

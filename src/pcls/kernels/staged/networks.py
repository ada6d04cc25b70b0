"""The classifier for one parameter vector: K small networks side by side, one in each lane."""

import numpy as np

from pcls._typing import FloatArray
from pcls.kernels.jit import kernel
from pcls.kernels.lanes import RUN, spread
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
            for j in range(n.count):
                following[neuron, j] = 1 / (1 + np.exp(-following[neuron, j]))
        signal, following = following, signal
    for j in range(n.count):
        best = j if signal[0, j] > signal[0, best] else best
    return best

"""The classifier for one parameter vector: K small networks side by side, one in each lane."""

import numpy as np

from pcls._typing import FloatArray, IntArray
from pcls.kernels.jit import kernel
from pcls.kernels.lanes import LANES, load, store


@kernel
def classify(theta: FloatArray, coefficients: FloatArray, sizes: IntArray) -> int:
    """Give the network with the largest output.

    `coefficients` has a column for each network. Its rows are, layer by layer and neuron by neuron,
    the bias and then the weights.
    """
    networks = coefficients.shape[1]
    signal, following = np.empty((sizes.max(), networks)), np.empty((sizes.max(), networks))
    for i in range(len(theta)):
        signal[i] = theta[i]
    row = 0
    for layer in range(1, len(sizes)):
        for neuron in range(sizes[layer]):
            for j in range(0, networks, LANES):
                total = load(coefficients, row, j, networks - j)
                for i in range(sizes[layer - 1]):
                    weights = load(coefficients, row + 1 + i, j, networks - j)
                    total += weights * load(signal, i, j, networks - j)
                store(following, neuron, j, networks - j, total)
            row += 1 + sizes[layer - 1]
        if layer < len(sizes) - 1:
            for neuron in range(sizes[layer]):
                for j in range(networks):
                    following[neuron, j] = 1 / (1 + np.exp(-following[neuron, j]))
        signal, following = following, signal
    return int(signal[0].argmax())

"""Adam on one small sigmoid network, with the samples of a batch side by side.

Layer l maps ``signals[l]`` to ``signals[l + 1]`` by ``coefficients[l]``. The first row of a signal
holds ones, for the bias. The others hold sigmoids less one half, so that they are centred.
"""

import numpy as np

from pcls._typing import FloatArray, IntArray
from pcls.kernels.jit import inline, vectorized_kernel
from pcls.kernels.lanes import LANES, load, store, zeros
from pcls.kernels.memory import workspace

CHUNK = 128
"""Samples whose signals all stay in the first-level cache."""

BETA_1, BETA_2 = 0.9, 0.999
EPSILON = 1e-3
"""Gradients below this get short steps. With the usual 1e-8, training is chaotic."""


@inline
def _centred_sigmoid(x: float) -> float:
    """Give it to 1e-10, by ``exp(x) = exp(x / 256)^256``, which the compiler can vectorize."""
    t = min(max(x, -30.0), 30.0) / -256
    e = 1 + t * (1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t * (1 / 120 + t * (1 / 720))))))
    for _ in range(8):
        e *= e
    return 1 / (1 + e) - 0.5


@inline
def _multiply(M: FloatArray, signals: FloatArray, out: FloatArray) -> None:
    """Set ``out = M @ signals``. Whole runs need no masks, which are slow without AVX-512."""
    for i in range(len(M)):
        for b in range(0, CHUNK, 2 * LANES):
            first = M[i, 0] * load(signals, 0, b, LANES)
            second = M[i, 0] * load(signals, 0, b + LANES, LANES)
            for j in range(1, M.shape[1]):
                first += M[i, j] * load(signals, j, b, LANES)
                second += M[i, j] * load(signals, j, b + LANES, LANES)
            store(out, i, b, LANES, first)
            store(out, i, b + LANES, LANES, second)


@inline
def _add_products(errors: FloatArray, signals: FloatArray, sums: FloatArray) -> None:
    """Add ``errors @ signals.T`` to `sums`, where each entry is a run of lanes yet to be summed."""
    for i in range(len(errors)):
        for j in range(len(signals)):
            lanes = zeros(sums)
            for b in range(0, CHUNK, LANES):
                lanes += load(errors, i, b, LANES) * load(signals, j, b, LANES)
            store(sums, i, j * LANES, LANES, lanes + load(sums, i, j * LANES, LANES))


@vectorized_kernel
def train(
    coefficients: FloatArray,
    sizes: IntArray,
    inputs: FloatArray,
    targets: FloatArray,
    chunks: int,
    rates: FloatArray,
) -> None:
    """Minimize the mean cross-entropy, by a step for each of the `rates`.

    `inputs` and `targets` come in chunks of samples, and each step takes the next `chunks` of them.
    """
    layers, width = len(sizes) - 1, coefficients.shape[2]
    signals = workspace((layers + 1) * width, CHUNK, inputs).reshape((layers + 1, width, CHUNK))
    sums = workspace(layers * width, width * LANES, inputs).reshape((layers, width, width * LANES))
    error, earlier = workspace(width, CHUNK, inputs), workspace(width, CHUNK, inputs)
    mean, square = np.zeros_like(coefficients), np.zeros_like(coefficients)
    for layer in range(layers):
        for b in range(CHUNK):
            signals[layer, 0, b] = 1
    for step in range(len(rates)):
        for chunk in range(step * chunks, (step + 1) * chunks):
            given, wanted = inputs[chunk % len(inputs)], targets[chunk % len(inputs)]
            for i in range(sizes[0]):
                for b in range(CHUNK):
                    signals[0, 1 + i, b] = given[i, b]
            for layer in range(layers):
                weights = coefficients[layer, : sizes[layer + 1], : sizes[layer] + 1]
                _multiply(weights, signals[layer], signals[layer + 1, 1:])
                for i in range(1, sizes[layer + 1] + 1):
                    row = signals[layer + 1, i]
                    for b in range(CHUNK):
                        row[b] = _centred_sigmoid(row[b])
            for b in range(CHUNK):
                error[0, b] = signals[layers, 1, b] + 0.5 - wanted[b]
            for layer in range(layers - 1, -1, -1):
                fan_in, fan_out = sizes[layer], sizes[layer + 1]
                _add_products(error[:fan_out], signals[layer, : fan_in + 1], sums[layer])
                if layer > 0:
                    _multiply(coefficients[layer, :fan_out, 1 : fan_in + 1].T, error, earlier)
                    for i in range(fan_in):
                        row, back = signals[layer, 1 + i], earlier[i]
                        for b in range(CHUNK):
                            back[b] *= 0.25 - row[b] * row[b]
                    error, earlier = earlier, error

        rate, spread = rates[step] / (1 - BETA_1 ** (step + 1)), 1 / (1 - BETA_2 ** (step + 1))
        for layer in range(layers):
            for i in range(sizes[layer + 1]):
                for j in range(sizes[layer] + 1):
                    slope = 0.0
                    for lane in range(j * LANES, (j + 1) * LANES):
                        slope, sums[layer, i, lane] = slope + sums[layer, i, lane], 0
                    slope /= chunks * CHUNK
                    mean[layer, i, j] += (1 - BETA_1) * (slope - mean[layer, i, j])
                    square[layer, i, j] += (1 - BETA_2) * (slope * slope - square[layer, i, j])
                    scale = np.sqrt(spread * square[layer, i, j]) + EPSILON
                    coefficients[layer, i, j] -= rate * mean[layer, i, j] / scale

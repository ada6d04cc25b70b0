"""Adam on one small sigmoid network in single precision, with the samples of a batch side by side.

Layer l maps ``signals[l]`` to ``signals[l + 1]`` by ``coefficients[l]``. The first row of a signal
holds ones, for the bias. The others hold sigmoids less one half, so that they are centred.
"""

from math import factorial

import numpy as np

from pcls._jit.allocation import padded_zeros
from pcls._jit.decorators import inline, vectorized_kernel
from pcls._jit.simd import LANES, load, negate, store, vmax, vsum, zeros
from pcls._typing import FloatArray, IntArray

CHUNK = 128
"""Samples whose signals all stay in the first-level cache."""

BETA_1 = 0.9
BETA_2 = 0.999
EPSILON = 1e-3
"""Gradients below this get short steps. With the usual 1e-8, training is chaotic."""


_LIMIT, _STEP, _ONE, _HALF = np.array([-16, 1 / 32, 1, 0.5], np.float32)
_SERIES = tuple(np.float32(1 / factorial(k)) for k in range(6))


@inline
def _centred_sigmoid(x: FloatArray, zero: FloatArray) -> FloatArray:
    """Give it to 1e-6 in each lane, by ``exp(x) = exp(x / 32)^32``."""
    t = _STEP * vmax(negate(vmax(x, _LIMIT + zero)), _LIMIT + zero)
    e = _SERIES[4] + _SERIES[5] * t
    for k in range(3, -1, -1):
        e = _SERIES[k] + t * e
    for _ in range(5):
        e = e * e
    return -_HALF + _ONE / (_ONE + e)


@inline
def _products(weights: FloatArray, signals: FloatArray, b: int) -> tuple[FloatArray, FloatArray]:
    """Give two runs of ``weights @ signals``. Whole runs need no masks, slow before AVX-512."""
    first = weights[0] * load(signals, 0, b, LANES)
    second = weights[0] * load(signals, 0, b + LANES, LANES)
    for j in range(1, len(weights)):
        first += weights[j] * load(signals, j, b, LANES)
        second += weights[j] * load(signals, j, b + LANES, LANES)
    return first, second


@inline
def _forward(M: FloatArray, signals: FloatArray, out: FloatArray) -> None:
    """Set `out` to the centred sigmoid of ``M @ signals``."""
    for b in range(0, CHUNK, 2 * LANES):
        for i in range(len(M)):
            first, second = _products(M[i], signals, b)
            store(out, i, b, LANES, _centred_sigmoid(first, zeros(out)))
            store(out, i, b + LANES, LANES, _centred_sigmoid(second, zeros(out)))


@inline
def _backward(M: FloatArray, errors: FloatArray, signals: FloatArray, out: FloatArray) -> None:
    """Set `out` to ``M @ errors`` times the slopes of the sigmoids that gave the `signals`."""
    for b in range(0, CHUNK, 2 * LANES):
        for i in range(len(M)):
            first, second = _products(M[i], errors, b)
            one = load(signals, i, b, LANES)
            other = load(signals, i, b + LANES, LANES)
            store(out, i, b, LANES, first * (_HALF * _HALF - one * one))
            store(out, i, b + LANES, LANES, second * (_HALF * _HALF - other * other))


@inline
def _add_products(errors: FloatArray, signals: FloatArray, sums: FloatArray) -> None:
    """Add ``errors @ signals.T`` to `sums`, where each entry is a run of lanes yet to be summed."""
    for i in range(0, len(errors), 2):
        k = min(i + 1, len(errors) - 1)
        for j in range(len(signals)):
            first = second = zeros(sums)
            for b in range(0, CHUNK, LANES):
                signal = load(signals, j, b, LANES)
                first += load(errors, i, b, LANES) * signal
                second += load(errors, k, b, LANES) * signal
            first += load(sums, i, j * LANES, LANES)
            second += load(sums, k, j * LANES, LANES)
            store(sums, i, j * LANES, LANES, first)
            store(sums, k, j * LANES, LANES, second)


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
    layers = len(sizes) - 1
    width = coefficients.shape[2]
    signals = padded_zeros((layers + 1) * width, CHUNK, inputs).reshape((layers + 1, width, CHUNK))
    sums = padded_zeros(layers * width, width * LANES, inputs).reshape(
        (layers, width, width * LANES)
    )
    error = padded_zeros(width, CHUNK, inputs)
    earlier = padded_zeros(width, CHUNK, inputs)
    mean = np.zeros_like(coefficients)
    square = np.zeros_like(coefficients)
    for layer in range(layers):
        for b in range(CHUNK):
            signals[layer, 0, b] = 1
    for step in range(len(rates)):
        for chunk in range(step * chunks, (step + 1) * chunks):
            given = inputs[chunk % len(inputs)]
            wanted = targets[chunk % len(inputs)]
            for i in range(sizes[0]):
                for b in range(CHUNK):
                    signals[0, 1 + i, b] = given[i, b]
            for layer in range(layers):
                weights = coefficients[layer, : sizes[layer + 1], : sizes[layer] + 1]
                _forward(weights, signals[layer], signals[layer + 1, 1:])
            for b in range(CHUNK):
                error[0, b] = signals[layers, 1, b] + _HALF - wanted[b]
            for layer in range(layers - 1, -1, -1):
                fan_in = sizes[layer]
                fan_out = sizes[layer + 1]
                _add_products(error[:fan_out], signals[layer, : fan_in + 1], sums[layer])
                if layer > 0:
                    weights = coefficients[layer, :fan_out, 1 : fan_in + 1]
                    _backward(weights.T, error, signals[layer, 1:], earlier)
                    error, earlier = earlier, error

        rate = rates[step] / (1 - BETA_1 ** (step + 1))
        spread = 1 / (1 - BETA_2 ** (step + 1))
        for layer in range(layers):
            for i in range(sizes[layer + 1]):
                for j in range(sizes[layer] + 1):
                    slope = vsum(load(sums[layer], i, j * LANES, LANES)) / (chunks * CHUNK)
                    store(sums[layer], i, j * LANES, LANES, zeros(inputs))
                    mean[layer, i, j] += (1 - BETA_1) * (slope - mean[layer, i, j])
                    square[layer, i, j] += (1 - BETA_2) * (slope * slope - square[layer, i, j])
                    scale = np.sqrt(spread * square[layer, i, j]) + EPSILON
                    coefficients[layer, i, j] -= rate * mean[layer, i, j] / scale

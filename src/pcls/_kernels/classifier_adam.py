"""Train one small sigmoid network by Adam (Kingma and Ba), in single precision.

The network is one of the one-to-all classifiers of the paper's Section IV, and the loss is the mean
cross-entropy, as in Example IV.1. The paper uses a batch solver, so Adam is an addition.

Layer l maps ``activations[l]`` to ``activations[l + 1]`` with ``coefficients[l]``, which has one
row for each neuron: the bias, and then the weights. An activation matrix has one column for each
sample, so the SIMD lanes run over samples. Its first row holds ones, for the bias. The other rows
hold the network's inputs in ``activations[0]``, and *centred* sigmoids, ``sigmoid(x) - 1/2``, in
all later matrices.
"""

from math import factorial

import numpy as np

from pcls._jit.allocation import padded_zeros
from pcls._jit.decorators import inline, vectorized_kernel
from pcls._jit.simd import LANES, load, negate, store, vmax, vsum, zeros
from pcls._typing import FloatArray, IntArray

CHUNK = 128
"""The number of samples in one forward and backward pass. Their activations fit in the L1 cache."""

BETA_1 = 0.9
BETA_2 = 0.999
EPSILON = 1e-3
"""Adam takes short steps for gradients below this. With the usual 1e-8, training is chaotic."""

# These constants are float32, because SIMD arithmetic does not mix precisions.
_ONE = np.float32(1)
_HALF = np.float32(0.5)
_MIN_LOGIT = np.float32(-16)
_RANGE_REDUCTION = np.float32(1 / 32)
_EXP_TAYLOR = tuple(np.float32(1 / factorial(k)) for k in range(6))


@vectorized_kernel
def train(
    coefficients: FloatArray,
    sizes: IntArray,
    inputs: FloatArray,
    targets: FloatArray,
    chunks_per_step: int,
    learning_rates: FloatArray,
) -> None:
    """Update the `coefficients` in place, by one Adam step for each of the `learning_rates`.

    `sizes` holds the number of inputs, and then the number of neurons in each layer. `inputs` has
    the shape (chunks, inputs, CHUNK) and `targets` the shape (chunks, CHUNK). The minibatch of each
    step is the next `chunks_per_step` chunks, in cyclic order.
    """
    n_layers = len(sizes) - 1
    width = coefficients.shape[2]
    activations = padded_zeros((n_layers + 1) * width, CHUNK, inputs).reshape(
        (n_layers + 1, width, CHUNK)
    )
    # Each entry of the gradient is accumulated as a SIMD vector, and summed once in each step.
    gradient_lanes = padded_zeros(n_layers * width, width * LANES, inputs).reshape(
        (n_layers, width, width * LANES)
    )
    # The derivatives of the loss with respect to the logits of a layer, and of the one before it.
    delta = padded_zeros(width, CHUNK, inputs)
    previous_delta = padded_zeros(width, CHUNK, inputs)
    moment1 = np.zeros_like(coefficients)
    moment2 = np.zeros_like(coefficients)
    for layer in range(n_layers):
        for sample in range(CHUNK):
            activations[layer, 0, sample] = 1

    for step in range(len(learning_rates)):
        for chunk in range(step * chunks_per_step, (step + 1) * chunks_per_step):
            chunk_inputs = inputs[chunk % len(inputs)]
            chunk_targets = targets[chunk % len(inputs)]

            # Forward pass.
            for i in range(sizes[0]):
                for sample in range(CHUNK):
                    activations[0, 1 + i, sample] = chunk_inputs[i, sample]
            for layer in range(n_layers):
                weights = coefficients[layer, : sizes[layer + 1], : sizes[layer] + 1]
                _forward(weights, activations[layer], activations[layer + 1, 1:])

            # Backpropagation. For the cross-entropy, the last delta is sigmoid(logit) - target.
            for sample in range(CHUNK):
                delta[0, sample] = activations[n_layers, 1, sample] + _HALF - chunk_targets[sample]
            for layer in range(n_layers - 1, -1, -1):
                fan_in = sizes[layer]
                fan_out = sizes[layer + 1]
                _add_gradient(
                    delta[:fan_out], activations[layer, : fan_in + 1], gradient_lanes[layer]
                )
                if layer > 0:
                    weights = coefficients[layer, :fan_out, 1 : fan_in + 1]
                    _backward(weights.T, delta, activations[layer, 1:], previous_delta)
                    delta, previous_delta = previous_delta, delta

        # The Adam update. The bias correction of the first moment is part of the rate.
        rate = learning_rates[step] / (1 - BETA_1 ** (step + 1))
        bias_correction = 1 / (1 - BETA_2 ** (step + 1))
        batch_size = chunks_per_step * CHUNK
        for layer in range(n_layers):
            for i in range(sizes[layer + 1]):
                for j in range(sizes[layer] + 1):
                    gradient = vsum(load(gradient_lanes[layer], i, j * LANES, LANES)) / batch_size
                    store(gradient_lanes[layer], i, j * LANES, LANES, zeros(inputs))
                    moment1[layer, i, j] += (1 - BETA_1) * (gradient - moment1[layer, i, j])
                    moment2[layer, i, j] += (1 - BETA_2) * (
                        gradient * gradient - moment2[layer, i, j]
                    )
                    scale = np.sqrt(bias_correction * moment2[layer, i, j]) + EPSILON
                    coefficients[layer, i, j] -= rate * moment1[layer, i, j] / scale


@inline
def _forward(M: FloatArray, activations: FloatArray, out: FloatArray) -> None:
    """Set `out` to the centred sigmoid of ``M @ activations``."""
    for sample in range(0, CHUNK, 2 * LANES):
        for i in range(len(M)):
            first, second = _weighted_sums(M[i], activations, sample)
            store(out, i, sample, LANES, _centred_sigmoid(first, zeros(out)))
            store(out, i, sample + LANES, LANES, _centred_sigmoid(second, zeros(out)))


@inline
def _backward(M: FloatArray, delta: FloatArray, activations: FloatArray, out: FloatArray) -> None:
    """Set `out` to ``M @ delta`` times the derivatives of the sigmoids in `activations`.

    A centred sigmoid with the value a has the derivative ``1/4 - a^2``.
    """
    for sample in range(0, CHUNK, 2 * LANES):
        for i in range(len(M)):
            first, second = _weighted_sums(M[i], delta, sample)
            a_first = load(activations, i, sample, LANES)
            a_second = load(activations, i, sample + LANES, LANES)
            store(out, i, sample, LANES, first * (_HALF * _HALF - a_first * a_first))
            store(out, i, sample + LANES, LANES, second * (_HALF * _HALF - a_second * a_second))


@inline
def _add_gradient(delta: FloatArray, activations: FloatArray, gradient_lanes: FloatArray) -> None:
    """Add ``delta @ activations.T`` to the gradient, without summing over the SIMD lanes."""
    # Two rows i and k share each load of the activations. An odd last row is paired with itself.
    for i in range(0, len(delta), 2):
        k = min(i + 1, len(delta) - 1)
        for j in range(len(activations)):
            first = second = zeros(gradient_lanes)
            for sample in range(0, CHUNK, LANES):
                activation = load(activations, j, sample, LANES)
                first += load(delta, i, sample, LANES) * activation
                second += load(delta, k, sample, LANES) * activation
            first += load(gradient_lanes, i, j * LANES, LANES)
            second += load(gradient_lanes, k, j * LANES, LANES)
            store(gradient_lanes, i, j * LANES, LANES, first)
            store(gradient_lanes, k, j * LANES, LANES, second)


@inline
def _weighted_sums(weights: FloatArray, X: FloatArray, start: int) -> tuple[FloatArray, FloatArray]:
    """Return two SIMD vectors of ``weights @ X``, from the column `start` on.

    Both are whole vectors, so the loads need no masks, which are slow without AVX-512.
    """
    first = weights[0] * load(X, 0, start, LANES)
    second = weights[0] * load(X, 0, start + LANES, LANES)
    for j in range(1, len(weights)):
        first += weights[j] * load(X, j, start, LANES)
        second += weights[j] * load(X, j, start + LANES, LANES)
    return first, second


@inline
def _centred_sigmoid(x: FloatArray, zero: FloatArray) -> FloatArray:
    """Return ``1 / (1 + exp(-x)) - 1/2`` in each lane, with an error below 1e-6.

    `zero` is a SIMD vector of zeros. Adding it to a scalar broadcasts the scalar.
    """
    # t = -clip(x, -16, 16) / 32, so that exp(-x) = exp(t)^32.
    t = _RANGE_REDUCTION * vmax(negate(vmax(x, _MIN_LOGIT + zero)), _MIN_LOGIT + zero)

    # Evaluate the Taylor polynomial of exp(t) by Horner's rule, and square it five times.
    exponential = _EXP_TAYLOR[4] + _EXP_TAYLOR[5] * t
    for k in range(3, -1, -1):
        exponential = _EXP_TAYLOR[k] + t * exponential
    for _ in range(5):
        exponential = exponential * exponential
    return -_HALF + _ONE / (_ONE + exponential)

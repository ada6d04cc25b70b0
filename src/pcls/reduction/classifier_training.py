"""Train the K one-to-all networks of the classifier (the paper's Section IV and Example IV.1).

Network j minimizes the mean cross-entropy between its output and a target, which is 1 for the
samples of cluster j and 0 for all others. The paper uses a batch solver. Here the default is Adam
on minibatches, and L-BFGS on all samples is an option.

Two additions speed up the training: the parameters are whitened, and the hidden activations are
centred. Both are affine maps, which are folded into the coefficients afterwards. The result is
therefore a set of plain sigmoid networks, as in the paper.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Literal

import numpy as np

from pcls._kernels.classifier_adam import CHUNK, train
from pcls._typing import FloatArray, IntArray
from pcls.problems.memory import require_memory
from pcls.reduction.classifier import Classifier

Optimizer = Literal["adam", "lbfgs"]

MINIBATCH = 512
"""The number of samples in one step of Adam."""
LEARNING_RATE = 0.1

_CONSTANT_TOLERANCE = 1e-12
"""A parameter counts as constant if its standard deviation is at most this fraction of its mean."""
_WHITENING_REGULARIZATION = 1e-3
"""This is added to each principal variance, so that a direction of mere noise is not blown up."""


def train_classifier(
    parameters: FloatArray,
    labels: IntArray,
    n_clusters: int,
    hidden: Sequence[int],
    steps: int,
    rng: np.random.Generator,
    optimizer: Optimizer = "adam",
) -> Classifier:
    """Return a classifier that is trained to predict the `labels` from the rows of `parameters`.

    `hidden` holds the sizes of the hidden layers. Both optimizers draw the same random numbers, so
    they start from the same coefficients.
    """
    # The whitening is a square matrix, and each layer is padded to one.
    n_parameters = parameters.shape[1]
    entries = n_parameters**2 * (4.0 + 1.5 * n_clusters * (len(hidden) + 1))
    what = f"Training a classifier on {n_parameters:,} parameters"
    require_memory(what, entries, "Use a single cluster, which needs none.")

    mean, whitening = _fit_whitening(parameters)
    inputs = (parameters - mean) @ whitening.T
    targets = (labels == np.arange(n_clusters)[:, None]).astype(float)

    # Shuffle the samples into chunks for Adam. The last chunk is filled up by repeating samples.
    n_chunks = math.ceil(len(labels) / CHUNK)
    chunk_indices = np.resize(rng.permutation(len(labels)), (n_chunks, CHUNK))

    sizes = np.array([parameters.shape[1], *hidden, 1])
    coefficients, layers = _initialize_networks(n_clusters, sizes, rng)

    if optimizer == "lbfgs":
        # This import loads torch, which is optional and slow to load.
        from pcls.reduction.classifier_lbfgs import train_lbfgs

        for cluster in range(n_clusters):
            network = [layer[cluster] for layer in layers]
            train_lbfgs(network, inputs.T.copy(), targets[cluster], steps)
    else:
        _train_adam(coefficients, sizes, inputs[chunk_indices], targets[:, chunk_indices], steps)

    return _to_plain_networks(layers, mean, whitening)


def _fit_whitening(parameters: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the mean of the parameters, and a matrix that decorrelates them (ZCA whitening).

    Scaling each parameter is not enough: the states that a closed loop visits lie near a curve, and
    the boundaries between clusters run along it. Constant parameters are mapped to zero.
    """
    mean = parameters.mean(axis=0)
    deviation = parameters.std(axis=0)
    deviation[deviation <= _CONSTANT_TOLERANCE * np.abs(mean)] = np.inf
    standardized = (parameters - mean) / deviation

    variances, axes = np.linalg.eigh(standardized.T @ standardized / len(standardized))
    whitening = axes / np.sqrt(variances + _WHITENING_REGULARIZATION) @ axes.T / deviation
    return mean, whitening


def _initialize_networks(
    n_networks: int, sizes: IntArray, rng: np.random.Generator
) -> tuple[FloatArray, list[FloatArray]]:
    """Draw the initial coefficients: zero biases, and normal weights of variance 1 / fan-in.

    Returns the padded array that the Adam kernel takes, and a view of it for each layer. A view has
    the shape (networks, fan-out, 1 + fan-in), with the bias first.
    """
    width = sizes.max() + 1
    coefficients = np.zeros((n_networks, len(sizes) - 1, width, width))
    layers = []
    for index, (fan_in, fan_out) in enumerate(pairwise(sizes)):
        layer = coefficients[:, index, :fan_out, : fan_in + 1]
        weights = layer[..., 1:]
        weights[:] = rng.normal(0, np.sqrt(1 / weights.shape[2]), weights.shape)
        layers.append(layer)
    return coefficients, layers


def _train_adam(
    coefficients: FloatArray, sizes: IntArray, inputs: FloatArray, targets: FloatArray, steps: int
) -> None:
    """Update the `coefficients` of all networks in place, by Adam in single precision.

    `inputs` has the shape (chunks, CHUNK, parameters), and `targets` (networks, chunks, CHUNK).
    """
    inputs = np.ascontiguousarray(inputs.mT, np.float32)
    targets = np.ascontiguousarray(targets, np.float32)
    chunks_per_step = min(MINIBATCH // CHUNK, len(inputs))

    # The learning rate is constant for half of the steps, and then falls linearly to zero.
    learning_rates = LEARNING_RATE * np.minimum(1, 2 * (1 - np.arange(steps) / steps))

    for network, network_targets in zip(coefficients, targets, strict=True):
        trained = network.astype(np.float32)
        train(trained, sizes, inputs, network_targets, chunks_per_step, learning_rates)
        network[:] = trained


def _to_plain_networks(
    layers: list[FloatArray], mean: FloatArray, whitening: FloatArray
) -> Classifier:
    """Fold the whitening and the centring of the activations into the weights and biases."""
    weights = []
    biases = []
    for index, layer in enumerate(layers):
        weight = layer[..., 1:].copy()
        if index == 0:
            weight = weight @ whitening
            centre = mean
        else:
            centre = np.full(weight.shape[2], 0.5)
        weights.append(weight)
        biases.append(layer[..., :1] - weight @ centre[:, None])
    return Classifier(tuple(weights), tuple(biases))

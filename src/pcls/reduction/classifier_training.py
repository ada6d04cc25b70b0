"""Training the classifier: K one-to-all networks."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Literal

import numpy as np

from pcls._kernels.classifier_adam import CHUNK, train
from pcls._typing import FloatArray, IntArray
from pcls.reduction.classifier import Classifier

Optimizer = Literal["adam", "lbfgs"]
BATCH = 512
LEARNING_RATE = 0.1


def _whitening(parameters: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Give a centre and a matrix that decorrelate the parameters, as far as they vary at all.

    States visited in closed loop lie near a curve, and cluster borders run along it.
    """
    centre = parameters.mean(axis=0)
    spread = parameters.std(axis=0)
    spread[spread <= 1e-12 * np.abs(centre)] = np.inf
    scaled = (parameters - centre) / spread
    variances, axes = np.linalg.eigh(scaled.T @ scaled / len(scaled))
    return centre, axes / np.sqrt(variances + 1e-3) @ axes.T / spread


def train_classifier(
    parameters: FloatArray,
    labels: IntArray,
    n_clusters: int,
    hidden: Sequence[int],
    steps: int,
    rng: np.random.Generator,
    optimizer: Optimizer = "adam",
) -> Classifier:
    """Minimize each network's cross-entropy, from the same start with either `optimizer`."""
    centre, whitening = _whitening(parameters)
    inputs = (parameters - centre) @ whitening.T
    order = np.resize(rng.permutation(len(labels)), (-(-len(labels) // CHUNK), CHUNK))
    sizes = np.array([parameters.shape[1], *hidden, 1])
    shapes = list(enumerate(pairwise(sizes)))

    coefficients = np.zeros((n_clusters, len(shapes), sizes.max() + 1, sizes.max() + 1))
    layers = [coefficients[:, layer, :rows, : columns + 1] for layer, (columns, rows) in shapes]
    for layer in layers:
        weights = layer[..., 1:]
        weights[:] = rng.normal(0, np.sqrt(1 / weights.shape[2]), weights.shape)
    targets = 1.0 * (labels == np.arange(n_clusters)[:, None])
    if optimizer == "lbfgs":
        from pcls.reduction.classifier_lbfgs import minimize  # loads torch

        for cluster, wanted in enumerate(targets):
            minimize([layer[cluster] for layer in layers], inputs.T.copy(), wanted, steps)
    else:  # on minibatches, with a step size that falls to zero
        chunks = np.ascontiguousarray(inputs[order].mT, np.float32)
        per_step = BATCH // CHUNK
        rates = LEARNING_RATE * np.minimum(1, 2 * (1 - np.arange(steps) / steps))
        for network, wanted in zip(coefficients, targets.astype(np.float32), strict=True):
            single = network.astype(np.float32)
            train(single, sizes, chunks, wanted[order], min(per_step, len(order)), rates)
            network[:] = single

    # Training centres every layer's inputs. Fold that into the coefficients of plain networks.
    W = [layer[..., 1:].copy() for layer in layers]
    W[0] = W[0] @ whitening
    centres = [centre, *(np.full(size, 0.5) for size in hidden)]
    b = [x[..., :1] - w @ mean[:, None] for x, w, mean in zip(layers, W, centres, strict=True)]
    return Classifier(tuple(W), tuple(b))

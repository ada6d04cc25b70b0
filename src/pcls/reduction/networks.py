"""Training the classifier: K one-to-all networks, in float64."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from pcls._typing import FloatArray, IntArray
from pcls.kernels.training import CHUNK, train
from pcls.reduction.classifier import Classifier

BATCH = 512
LEARNING_RATE = 0.1


def _whitening(parameters: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Give a centre and a matrix that decorrelate the parameters, as far as they vary at all.

    States visited in closed loop lie near a curve, and cluster borders run along it.
    """
    centre, spread = parameters.mean(axis=0), parameters.std(axis=0)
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
) -> Classifier:
    """Minimize each network's cross-entropy by Adam, with a step size that falls to zero."""
    centre, whitening = _whitening(parameters)
    order = np.resize(rng.permutation(len(labels)), (-(-len(labels) // CHUNK), CHUNK))
    inputs = np.ascontiguousarray(((parameters - centre) @ whitening.T)[order].mT)
    rates = LEARNING_RATE * np.minimum(1, 2 * (1 - np.arange(steps) / steps))
    sizes = np.array([parameters.shape[1], *hidden, 1])
    shapes = list(enumerate(pairwise(sizes)))

    coefficients = np.zeros((n_clusters, len(shapes), sizes.max() + 1, sizes.max() + 1))
    for layer, (fan_in, fan_out) in shapes:
        start = rng.normal(0, np.sqrt(1 / fan_in), (n_clusters, fan_out, fan_in))
        coefficients[:, layer, :fan_out, 1 : fan_in + 1] = start
    for cluster, network in enumerate(coefficients):
        targets = 1.0 * (labels[order] == cluster)
        train(network, sizes, inputs, targets, min(BATCH // CHUNK, len(order)), rates)

    # Training centres every layer's inputs. Fold that into the coefficients of plain networks.
    layers = [coefficients[:, layer, :rows, : columns + 1] for layer, (columns, rows) in shapes]
    W = [layer[..., 1:].copy() for layer in layers]
    W[0] = W[0] @ whitening
    centres = [centre, *(np.full(size, 0.5) for size in hidden)]
    b = [x[..., :1] - w @ mean[:, None] for x, w, mean in zip(layers, W, centres, strict=True)]
    return Classifier(tuple(W), tuple(b))

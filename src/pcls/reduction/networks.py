"""Training the classifier in torch, all K networks in one batched pass."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import torch
from torch.optim.adam import adam

from pcls._typing import FloatArray, IntArray
from pcls.reduction.classifier import Classifier

BATCH = 1024
LEARNING_RATE = 0.1
ADAM = {"beta1": 0.9, "beta2": 0.99, "eps": 1e-8, "weight_decay": 0.0}
ADAM |= {"amsgrad": False, "maximize": False, "fused": True}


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
    """Minimize each network's cross-entropy by Adam, with a step size that falls to zero.

    The networks share no coefficient, and Adam scales each coefficient on its own, so training
    them together is the same as training them one by one.
    """
    centre, whitening = _whitening(parameters)
    inputs = torch.tensor(whitening @ (parameters - centre).T, dtype=torch.float32)
    targets = torch.tensor(labels == np.arange(n_clusters)[:, None, None], dtype=torch.float32)

    weights, biases = [], []
    for fan_in, fan_out in pairwise([parameters.shape[1], *hidden, 1]):
        start = rng.normal(0, np.sqrt(1 / fan_in), (n_clusters, fan_out, fan_in))
        weights.append(torch.tensor(start, dtype=torch.float32, requires_grad=True))
        biases.append(torch.zeros((n_clusters, fan_out, 1), requires_grad=True))

    coefficients = [*weights, *biases]
    moments = [[torch.zeros_like(x) for x in coefficients] for _ in range(2)]
    counters = [torch.zeros(()) for _ in coefficients]
    for step in range(steps):
        batch = slice(None) if len(labels) <= BATCH else rng.integers(len(labels), size=BATCH)
        signal = inputs[:, batch].expand(n_clusters, -1, -1)
        for weight, bias in zip(weights[:-1], biases[:-1], strict=True):
            signal = torch.sigmoid(torch.baddbmm(bias, weight, signal)) - 0.5
        logits = torch.baddbmm(biases[-1], weights[-1], signal)
        loss = torch.nn.functional.binary_cross_entropy_with_logits(logits, targets[..., batch])
        gradients = list(torch.autograd.grad(loss, coefficients))
        rate = LEARNING_RATE * min(1, 2 * (1 - step / steps))
        with torch.no_grad():  # the class torch.optim.Adam would import torch's whole compiler
            adam(coefficients, gradients, *moments, [], counters, lr=rate, **ADAM)

    # Training centres every layer's inputs. Fold that into the coefficients of plain networks.
    W, b = ([x.detach().numpy().astype(float) for x in group] for group in (weights, biases))
    W[0] = W[0] @ whitening
    centres = [centre, *(np.full(size, 0.5) for size in hidden)]
    b = [bias - weight @ mean[:, None] for weight, bias, mean in zip(W, b, centres, strict=True)]
    return Classifier(tuple(W), tuple(b))

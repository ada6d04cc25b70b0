"""From samples to a reduction: cluster, fit a subspace to each cluster, train the classifier."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from pcls._typing import FloatArray, IntArray
from pcls.problems import validation
from pcls.reduction.classifier import Classifier
from pcls.reduction.classifier_training import Optimizer, train_classifier
from pcls.reduction.ksvd import KSVD, Init, component_counts, fit_subspaces, kmeans_labels
from pcls.reduction.reduction import Reduction
from pcls.reduction.sampling import Samples

Clustering = Literal["ksvd", "kmeans", "kmeans_parameters"]


def train_reduction(
    samples: Samples,
    n_components: int | Sequence[int],
    n_clusters: int = 1,
    *,
    clustering: Clustering = "ksvd",
    init: Init = "kmeans",
    tau: float = 1.0,
    hidden: Sequence[int] = (10, 10, 10),
    steps: int = 1000,
    optimizer: Optimizer = "adam",
    random_state: int | None = 0,
) -> Reduction:
    """Learn bases for the optimizer, and which to use for which parameters.

    Parameters
    ----------
    samples
        From `collect_samples`.
    n_components
        The number m of variables that remain, or one for each cluster.
    n_clusters
        The number K of bases. One gives the plain SVD basis, with no classifier.
    clustering
        "ksvd"; "kmeans" on the optimizers (the paper's Algorithm 1); or "kmeans_parameters", whose
        regions are the Voronoi cells of its centres and need no training.
    init
        How K-SVD starts; see `KSVD`. "kmeans_random" also starts either K-means as the paper does.
    tau
        How much more an error in a kept variable counts than one elsewhere.
    hidden, steps
        The sizes of the networks' hidden layers, and the number of training steps.
    optimizer
        "adam" on minibatches, or "lbfgs" on all samples at once, as the paper's batch solver works.
        That needs torch, and a step is then one of its iterations.
    random_state
        Seeds the clustering and the networks.
    """
    theta = validation.matrix("samples.parameters", samples.parameters)
    points = validation.matrix("samples.optimizers", samples.optimizers)
    if len(theta) != len(points):
        raise ValueError(f"samples has {len(theta)} parameters but {len(points)} optimizers.")
    n_clusters = validation.count("n_clusters", n_clusters)
    steps = validation.count("steps", steps)
    hidden = [validation.count("Each size in hidden", size) for size in hidden]
    sizes = component_counts(n_components, n_clusters, points.shape[1])
    if not 0 < tau < np.inf:
        raise ValueError(f"tau must be positive and finite, not {tau}.")
    if optimizer not in ("adam", "lbfgs"):
        raise ValueError(f"optimizer must be 'adam' or 'lbfgs', not {optimizer!r}.")
    emphasis = np.where(np.arange(points.shape[1]) < len(samples.keep), float(tau), 1.0)
    points *= emphasis

    costs = np.empty(0)
    if clustering == "ksvd":
        ksvd = KSVD(n_clusters, sizes, random_state, init=init).fit(points)
        labels = ksvd.labels_
        costs = ksvd.costs_
    elif clustering in ("kmeans", "kmeans_parameters"):
        space = points if clustering == "kmeans" else theta
        labels = kmeans_labels(space, n_clusters, random_state, init)
    else:
        raise ValueError(f"clustering must be ksvd, kmeans or kmeans_parameters: {clustering!r}.")
    offsets, bases = fit_subspaces(points, labels, sizes)

    if n_clusters == 1 or clustering == "kmeans_parameters":
        classifier = _nearest_centre(theta, labels, n_clusters)
    else:
        rng = np.random.default_rng(random_state)
        classifier = train_classifier(theta, labels, n_clusters, hidden, steps, rng, optimizer)
    bases = [basis / emphasis[:, None] for basis in bases]
    trained = offsets / emphasis, tuple(bases), classifier, samples.keep, labels, costs
    return Reduction(*trained, samples.model, samples.ranges)


def _nearest_centre(theta: FloatArray, labels: IntArray, n_clusters: int) -> Classifier:
    """Write the Voronoi diagram as linear scores ``c' theta - |c|^2 / 2``."""
    centres, _ = fit_subspaces(theta, labels, [1] * n_clusters)
    centres = centres[:, None, :]
    return Classifier((centres,), (-np.square(centres).sum(axis=2, keepdims=True) / 2,))

"""Train a reduction from samples: the offline procedure of the paper's Sections III and IV.

1. Scale the kept variables by the weight tau, so that they are approximated better. These are the
   preserved variables of Section IV-A.
2. Cluster the samples, by Algorithm 2 (K-SVD) or by Algorithm 1 (K-means).
3. Fit an affine subspace to each cluster by SVD, and undo the scaling.
4. Train a classifier that predicts the cluster from the parameters.

With a single cluster, this is the plain SVD basis of Section III-A.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from pcls._typing import FloatArray, IntArray
from pcls.problems import validation
from pcls.reduction.classifier import Classifier
from pcls.reduction.classifier_training import Optimizer, train_classifier
from pcls.reduction.ksvd import (
    KSVD,
    Init,
    cluster_means,
    component_counts,
    fit_subspaces,
    kmeans_labels,
)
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
    """Learn K bases for the optimizer, and a classifier that chooses one from the parameters.

    Cluster j approximates the optimizer by ``s = offsets[j] + bases[j] @ v``, with m variables v.

    Parameters
    ----------
    samples
        The training samples, from `collect_samples`.
    n_components
        The number m of variables that remain, or one such number for each cluster.
    n_clusters
        The number K of bases. With K = 1 the result is the plain SVD basis, and no network is
        trained.
    clustering
        "ksvd" is the paper's Algorithm 2. "kmeans" is its Algorithm 1, which is K-means on the
        optimizers. "kmeans_parameters" is K-means on the parameters, whose regions are the Voronoi
        cells of the centres, so that no network is trained.
    init
        The initial partition of K-SVD; see `KSVD`. The two K-means clusterings start from a random
        partition, as in the paper, with "kmeans_random", and from k-means++ otherwise.
    tau
        The weight of an error in a kept variable, relative to an error in any other entry of s.
    hidden
        The number of neurons in each hidden layer of the networks.
    steps
        The number of training steps for each network.
    optimizer
        "adam" trains on minibatches. "lbfgs" trains on all samples at once, like the paper's batch
        solver. It needs torch, and a step is then one iteration of L-BFGS.
    random_state
        The seed of the clustering and of the networks.

    Returns
    -------
    Reduction
        The trained reduction.

    Raises
    ------
    ValueError
        If an option is invalid, or there are fewer samples than clusters.

    References
    ----------
    Bemporad and Cimini, Sections III-A and IV, and Section IV-A for `tau`.

    Examples
    --------
    The optimizers lie on one line for negative theta, and on another for positive theta:

    >>> theta = np.array([[-3.0], [-2.0], [-1.0], [1.0], [2.0], [3.0]])
    >>> optimizers = np.where(theta < 0, theta * [1, 0, 0], theta * [0, 1, 1])
    >>> samples = pcls.Samples(theta, optimizers)
    >>> reduction = pcls.train_reduction(samples, n_components=1, n_clusters=2, steps=100)
    >>> reduction
    Reduction(3 variables to 1, 2 clusters)
    >>> np.abs(reduction.bases[reduction.select([2.5])]).round(3).T
    array([[0.   , 0.707, 0.707]])
    """
    thetas = validation.matrix("samples.parameters", samples.parameters)
    points = validation.matrix("samples.optimizers", samples.optimizers)
    if len(thetas) != len(points):
        raise ValueError(f"samples has {len(thetas)} parameters but {len(points)} optimizers.")
    n_clusters = validation.count("n_clusters", n_clusters)
    steps = validation.count("steps", steps)
    hidden = [validation.count("Each size in hidden", size) for size in hidden]
    sizes = component_counts(n_components, n_clusters, points.shape[1])
    if not 0 < tau < np.inf:
        raise ValueError(f"tau must be positive and finite, not {tau}.")
    if optimizer not in ("adam", "lbfgs"):
        raise ValueError(f"optimizer must be 'adam' or 'lbfgs', not {optimizer!r}.")

    # Section IV-A: replace s = [z1, s2] by [tau z1, s2]. The validation has copied the samples.
    scaling = np.ones(points.shape[1])
    scaling[: len(samples.keep)] = tau
    points *= scaling

    costs = np.empty(0)
    if clustering == "ksvd":  # Algorithm 2.
        ksvd = KSVD(n_clusters, sizes, random_state, init=init).fit(points)
        labels = ksvd.labels_
        costs = ksvd.costs_
    elif clustering == "kmeans":  # Algorithm 1.
        labels = kmeans_labels(points, n_clusters, random_state, init)
    elif clustering == "kmeans_parameters":  # The first method that Section IV describes.
        labels = kmeans_labels(thetas, n_clusters, random_state, init)
    else:
        raise ValueError(
            f"clustering must be 'ksvd', 'kmeans' or 'kmeans_parameters', not {clustering!r}."
        )

    # The paper mentions scaling back only the offsets. The bases are scaled back too, so that the
    # subspaces are the fitted ones.
    scaled_offsets, scaled_bases = fit_subspaces(points, labels, sizes)
    offsets = scaled_offsets / scaling
    bases = tuple(basis / scaling[:, None] for basis in scaled_bases)

    if n_clusters == 1 or clustering == "kmeans_parameters":
        classifier = _voronoi_classifier(thetas, labels, n_clusters)
    else:
        rng = np.random.default_rng(random_state)
        classifier = train_classifier(thetas, labels, n_clusters, hidden, steps, rng, optimizer)

    return Reduction(
        offsets=offsets,
        bases=bases,
        classifier=classifier,
        keep=samples.keep,
        labels=labels,
        costs=costs,
        model=samples.model,
        ranges=samples.ranges,
    )


def _voronoi_classifier(thetas: FloatArray, labels: IntArray, n_clusters: int) -> Classifier:
    """Return the linear classifier that chooses the cluster with the nearest centre c.

    Minimizing ``|theta - c|^2`` is the same as maximizing ``c' theta - |c|^2 / 2``.
    """
    weights = cluster_means(thetas, labels, n_clusters)[:, None, :]
    biases = -np.square(weights).sum(axis=2, keepdims=True) / 2
    return Classifier((weights,), (biases,))

"""K-SVD: K-means with an affine subspace in place of each centre."""

import warnings
from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClusterMixin, TransformerMixin
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from pcls._typing import FloatArray, IntArray
from pcls.problems import validation
from pcls.reduction.svd import principal_subspace, squared_distances

Init = Literal["kmeans", "kmeans_random", "random"]


def random_labels(samples: int, n_clusters: int, random_state: Any) -> IntArray:
    """Give a random partition into clusters of equal size."""
    return check_random_state(random_state).permutation(samples) % n_clusters


def kmeans_labels(points: FloatArray, n_clusters: int, random_state: Any, init: Init) -> IntArray:
    """Run K-means until no label changes: from k-means++, or as Algorithm 1 from a partition."""
    start: Any = "k-means++"
    if init == "kmeans_random":
        labels = random_labels(len(points), n_clusters, random_state)
        start = fit_subspaces(points, labels, [1] * n_clusters)[0]
    with warnings.catch_warnings():  # fewer distinct points than clusters leave some empty
        warnings.simplefilter("ignore", ConvergenceWarning)
        kmeans = KMeans(
            n_clusters, init=start, n_init=1, tol=0, max_iter=10_000, random_state=random_state
        )
        return kmeans.fit(points).labels_.astype(np.intp)


def component_counts(n_components: Any, n_clusters: int, n_features: int) -> list[int]:
    """Check the size of the bases, and give one for each cluster."""
    given = [n_components] * n_clusters if np.ndim(n_components) == 0 else list(n_components)
    sizes = [validation.count("n_components", size) for size in given]
    if len(sizes) != n_clusters:
        raise ValueError(f"n_components has {len(sizes)} entries but n_clusters={n_clusters}.")
    if max(sizes) > n_features:
        raise ValueError(f"n_components={max(sizes)} must be at most n_features={n_features}.")
    return sizes


def fit_subspaces(
    samples: FloatArray, labels: IntArray, sizes: list[int]
) -> tuple[FloatArray, list[FloatArray]]:
    """Give each cluster's mean and principal directions; an empty one gets those of all samples."""
    fits = [_fit_one(samples, labels == j, size) for j, size in enumerate(sizes)]
    return np.array([mean for mean, _ in fits]), [basis for _, basis in fits]


def _fit_one(samples: FloatArray, members: np.ndarray, size: int) -> tuple[FloatArray, FloatArray]:
    cluster = samples.T.compress(members, axis=1).T
    return principal_subspace(cluster if len(cluster) else samples, size)


class KSVD(ClusterMixin, TransformerMixin, BaseEstimator):
    """Cluster samples so that each cluster lies close to an affine subspace.

    Minimizes ``sum_i min_v |s_i - basis[j(i)] v - offset[j(i)]|^2`` by turns over the subspaces and
    the labels j. The cost never rises. This is the paper's Algorithm 2, and not the dictionary
    learning method of the same name.

    Parameters
    ----------
    n_clusters
        The number K of subspaces.
    n_components
        Their dimension m, or one for each.
    random_state
        Seeds the first partition.
    init
        Start from a "random" partition, or from the clusters of K-means. That in turn starts from
        k-means++ with "kmeans", and with "kmeans_random" from a random partition, as in the paper.
    max_iter
        A safeguard: the labels settle after finitely many iterations.

    Attributes
    ----------
    labels_
        The cluster of each sample.
    offsets_, bases_
        Each cluster's mean, and its orthonormal directions as columns.
    costs_
        The cost after each iteration.
    n_iter_
        The number of iterations.
    """

    def __init__(
        self,
        n_clusters: int = 8,
        n_components: int | Sequence[int] = 1,
        random_state: Any = None,
        *,
        init: Init = "kmeans",
        max_iter: int = 1000,
    ) -> None:
        self.n_clusters = n_clusters
        self.n_components = n_components
        self.random_state = random_state
        self.init = init
        self.max_iter = max_iter

    def fit(self, X: ArrayLike, y: None = None) -> Self:
        """Cluster the rows of `X`; `y` is ignored."""
        samples = validate_data(self, X, dtype=np.float64, order="F")  # for long inner loops
        n_clusters = validation.count("n_clusters", self.n_clusters)
        sizes = component_counts(self.n_components, n_clusters, samples.shape[1])
        labels = self._first_labels(samples, n_clusters)
        # A sample moves only for a gain beyond rounding, so ties cannot make the labels cycle.
        margin = 1e-24 * np.square(samples).sum(axis=1).max()
        index = np.arange(len(samples))
        costs = []
        self.offsets_, self.bases_ = fit_subspaces(samples, labels, sizes)
        distances = self._squared_distances(samples)
        self.labels_ = labels
        for _ in range(validation.count("max_iter", self.max_iter)):
            moved = labels != self.labels_
            before = self.labels_
            self.labels_ = labels
            for j in {*labels[moved].tolist(), *before[moved].tolist()}:
                self.offsets_[j], self.bases_[j] = _fit_one(samples, labels == j, sizes[j])
                distances[:, j] = squared_distances(samples, self.offsets_[j], self.bases_[j])
            current = distances[index, labels]
            costs.append(current.sum())
            gains = distances.min(axis=1) < current * (1 - 1e-12) - margin
            labels = labels.copy()
            labels[gains] = distances[gains].argmin(axis=1)
            _refill(labels, distances, margin)
            if np.array_equal(labels, self.labels_):
                break
        else:
            warnings.warn("K-SVD stopped at max_iter.", ConvergenceWarning, stacklevel=2)
        self.costs_ = np.array(costs)
        self.n_iter_ = len(costs)
        return self

    def predict(self, X: ArrayLike) -> IntArray:
        """Give the nearest subspace for each row of `X`."""
        return self._checked_distances(X).argmin(axis=1)

    def transform(self, X: ArrayLike) -> FloatArray:
        """Give the distance from each row of `X` to each subspace."""
        return np.sqrt(self._checked_distances(X))

    def score(self, X: ArrayLike, y: None = None) -> float:
        """Give minus the cost of `X`; `y` is ignored."""
        return -float(self._checked_distances(X).min(axis=1).sum())

    def _first_labels(self, samples: FloatArray, n_clusters: int) -> IntArray:
        if len(samples) < n_clusters:
            raise ValueError(f"n_samples={len(samples)} must be at least n_clusters={n_clusters}.")
        if self.init in ("kmeans", "kmeans_random"):
            return kmeans_labels(samples, n_clusters, self.random_state, self.init)
        if self.init == "random":
            return random_labels(len(samples), n_clusters, self.random_state)
        raise ValueError(f"init must be 'kmeans', 'kmeans_random' or 'random', not {self.init!r}.")

    def _checked_distances(self, X: ArrayLike) -> FloatArray:
        check_is_fitted(self)
        return self._squared_distances(validate_data(self, X, dtype=np.float64, reset=False))

    def _squared_distances(self, samples: FloatArray) -> FloatArray:
        subspaces = zip(self.offsets_, self.bases_, strict=True)
        return np.array([squared_distances(samples, *subspace) for subspace in subspaces]).T


def _refill(labels: IntArray, distances: FloatArray, margin: float) -> None:
    """Give each empty cluster one of the worst-fitted samples, which it will then fit exactly."""
    if len(empty := np.flatnonzero(np.bincount(labels, minlength=distances.shape[1]) == 0)):
        own = distances[np.arange(len(labels)), labels]
        for cluster, sample in zip(empty, np.argsort(-own, kind="stable"), strict=False):
            if own[sample] > margin:
                labels[sample] = cluster

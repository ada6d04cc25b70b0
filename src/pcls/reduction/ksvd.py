"""Algorithm 1 (K-means and SVD) and Algorithm 2 (K-SVD) of the paper's Section IV.

Both split the samples s_i of the optimizer into K clusters, and give cluster j an affine subspace:
the offset phi0_j is the cluster's mean, and the basis Phi_j its first m principal directions.

Algorithm 1 clusters by the distance to the means, and fits the subspaces afterwards. It is
`kmeans_labels` (steps 1 to 3) followed by `fit_subspaces` (step 4).

Algorithm 2 is `KSVD.fit`. It clusters by the distance to the subspaces themselves, and is a
coordinate descent on::

    min sum_i min_v |s_i - Phi_J(i) v - phi0_J(i)|^2

over the labels J and the subspaces. By Theorem IV.1, it reaches a local minimum in finitely many
iterations. The start from k-means++ and the refilling of empty clusters are additions.
"""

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

_ROUNDING = 1e-12
"""The relative decrease of a squared distance that still counts as a tie."""
_ROUNDING_SQUARED = 1e-24
"""A squared distance below this fraction of the largest squared sample norm counts as zero."""


class KSVD(ClusterMixin, TransformerMixin, BaseEstimator):
    """K-SVD, the paper's Algorithm 2: cluster samples around K affine subspaces.

    K-SVD alternates between fitting a subspace to each cluster by SVD, and reassigning each sample
    to its nearest subspace. This never increases the cost::

        sum_i min_v |s_i - bases_[j(i)] v - offsets_[j(i)]|^2

    where j(i) is the cluster of the sample s_i. It is not the dictionary learning method of the
    same name. The class follows the conventions of a scikit-learn estimator.

    Parameters
    ----------
    n_clusters
        The number K of subspaces.
    n_components
        The dimension m of the subspaces, or one dimension for each (the paper's Remark IV.2).
    random_state
        The seed of the initial partition.
    init
        The initial partition. "random" is a random one. "kmeans" is the result of K-means from
        k-means++. "kmeans_random" is the result of K-means from a random partition, which is the
        paper's Algorithm 1.
    max_iter
        The iteration limit. It is only a safeguard, since K-SVD terminates (Theorem IV.1).

    Attributes
    ----------
    labels_
        The cluster of each sample.
    offsets_
        The mean of each cluster, as the rows of a matrix. A cluster that stays empty gets the mean
        and the principal directions of all samples.
    bases_
        For each cluster, a matrix whose orthonormal columns are its principal directions.
    costs_
        The cost after each iteration.
    n_iter_
        The number of iterations.

    Examples
    --------
    Samples on a horizontal and on a vertical line:

    >>> X = np.array([[0, 0], [1, 0], [2, 0], [9, 5], [9, 6], [9, 7]])
    >>> ksvd = pcls.KSVD(n_clusters=2, n_components=1, random_state=0).fit(X)
    >>> horizontal = ksvd.labels_[0]
    >>> ksvd.offsets_[horizontal]
    array([1., 0.])
    >>> np.abs(ksvd.bases_[horizontal]).round(6)
    array([[1.],
           [0.]])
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
        """Run Algorithm 2 on the rows of `X`.

        Parameters
        ----------
        X
            The samples, one in each row.
        y
            Ignored. It is there for the conventions of scikit-learn.

        Returns
        -------
        KSVD
            This estimator, fitted.

        Raises
        ------
        ValueError
            If there are fewer samples than clusters, or fewer features than components.

        Examples
        --------
        >>> X = np.array([[0, 0], [1, 0], [2, 0], [9, 5], [9, 6], [9, 7]])
        >>> pcls.KSVD(2, 1, random_state=0).fit(X).costs_.round(6)
        array([0.])
        """
        # In column-major order, NumPy's inner loops run over the many samples.
        samples = validate_data(self, X, dtype=np.float64, order="F")
        n_clusters = validation.count("n_clusters", self.n_clusters)
        sizes = component_counts(self.n_components, n_clusters, samples.shape[1])
        labels = self._initial_labels(samples, n_clusters)
        tolerance = _ROUNDING_SQUARED * np.square(samples).sum(axis=1).max()
        sample_indices = np.arange(len(samples))

        # Step 1.1 of the first iteration. From here on, labels_ is the partition to which the
        # subspaces are fitted, and distances[i, j] the squared distance of sample i to subspace j.
        self.offsets_, self.bases_ = fit_subspaces(samples, labels, sizes)
        self.labels_ = labels
        distances = self._squared_distances(samples)

        costs = []
        for _ in range(validation.count("max_iter", self.max_iter)):
            # Step 1.1: compute the mean and the SVD basis of each cluster that has changed.
            moved = labels != self.labels_
            changed_clusters = {*labels[moved].tolist(), *self.labels_[moved].tolist()}
            self.labels_ = labels
            for j in changed_clusters:
                self.offsets_[j], self.bases_[j] = _fit_cluster(samples, labels == j, sizes[j])
                distances[:, j] = squared_distances(samples, self.offsets_[j], self.bases_[j])
            own_distances = distances[sample_indices, labels]
            costs.append(own_distances.sum())

            # Step 1.2: reassign each sample to its nearest subspace. A sample moves only for a gain
            # beyond rounding errors, so that ties cannot make the labels cycle.
            improves = distances.min(axis=1) < own_distances * (1 - _ROUNDING) - tolerance
            labels = labels.copy()
            labels[improves] = distances[improves].argmin(axis=1)
            _refill_empty_clusters(labels, distances, tolerance)

            # Step 2: stop when no label has changed.
            if np.array_equal(labels, self.labels_):
                break
        else:
            warnings.warn("K-SVD stopped at max_iter.", ConvergenceWarning, stacklevel=2)

        self.costs_ = np.array(costs)
        self.n_iter_ = len(costs)
        return self

    def predict(self, X: ArrayLike) -> IntArray:
        """Return the nearest subspace for each sample.

        Parameters
        ----------
        X
            The samples, one in each row.

        Returns
        -------
        ndarray
            The cluster of each sample.

        Examples
        --------
        The point (20, 0) is nearer to the mean of the vertical line, but on the horizontal one:

        >>> X = np.array([[0, 0], [1, 0], [2, 0], [9, 5], [9, 6], [9, 7]])
        >>> ksvd = pcls.KSVD(2, 1, random_state=0).fit(X)
        >>> ksvd.predict([[20, 0]]) == ksvd.labels_[0]
        array([ True])
        """
        return self._validated_squared_distances(X).argmin(axis=1)

    def transform(self, X: ArrayLike) -> FloatArray:
        """Return the Euclidean distance from each sample to each subspace.

        Parameters
        ----------
        X
            The samples, one in each row.

        Returns
        -------
        ndarray
            A matrix with one row for each sample and one column for each cluster.

        Examples
        --------
        >>> ksvd = pcls.KSVD(1, 1).fit([[0, 0], [1, 0], [2, 0]])
        >>> ksvd.transform([[5, 3]]).round(6)
        array([[3.]])
        """
        return np.sqrt(self._validated_squared_distances(X))

    def score(self, X: ArrayLike, y: None = None) -> float:
        """Return the negated K-SVD cost of the samples, so that a higher score is better.

        Parameters
        ----------
        X
            The samples, one in each row.
        y
            Ignored. It is there for the conventions of scikit-learn.

        Returns
        -------
        float
            Minus the sum of the squared distances from the samples to their nearest subspaces.

        Examples
        --------
        >>> ksvd = pcls.KSVD(1, 1).fit([[0, 0], [1, 0], [2, 0]])
        >>> round(ksvd.score([[5, 3]]), 6)
        -9.0
        """
        return -float(self._validated_squared_distances(X).min(axis=1).sum())

    def _initial_labels(self, samples: FloatArray, n_clusters: int) -> IntArray:
        """Return the initial partition that `init` asks for."""
        if len(samples) < n_clusters:
            raise ValueError(f"n_samples={len(samples)} must be at least n_clusters={n_clusters}.")
        if self.init in ("kmeans", "kmeans_random"):
            return kmeans_labels(samples, n_clusters, self.random_state, self.init)
        if self.init == "random":
            return random_labels(len(samples), n_clusters, self.random_state)
        raise ValueError(f"init must be 'kmeans', 'kmeans_random' or 'random', not {self.init!r}.")

    def _validated_squared_distances(self, X: ArrayLike) -> FloatArray:
        """Validate `X` against the fit, and return its squared distances to the subspaces."""
        check_is_fitted(self)
        return self._squared_distances(validate_data(self, X, dtype=np.float64, reset=False))

    def _squared_distances(self, samples: FloatArray) -> FloatArray:
        """Return the squared distance from each sample (row) to each subspace (column)."""
        subspaces = zip(self.offsets_, self.bases_, strict=True)
        columns = [squared_distances(samples, offset, basis) for offset, basis in subspaces]
        return np.array(columns).T


def _refill_empty_clusters(labels: IntArray, distances: FloatArray, tolerance: float) -> None:
    """Move one of the worst-fitted samples into each empty cluster, which then fits it exactly.

    A cluster stays empty if that sample's squared distance is already within `tolerance`.
    """
    cluster_sizes = np.bincount(labels, minlength=distances.shape[1])
    empty_clusters = np.flatnonzero(cluster_sizes == 0)
    if len(empty_clusters) == 0:
        return

    own_distances = distances[np.arange(len(labels)), labels]
    worst_first = np.argsort(-own_distances, kind="stable")
    for cluster, sample in zip(empty_clusters, worst_first, strict=False):
        if own_distances[sample] > tolerance:
            labels[sample] = cluster


def random_labels(n_samples: int, n_clusters: int, random_state: Any) -> IntArray:
    """Return a random partition into clusters of nearly equal size: step 1 of Algorithm 1."""
    return check_random_state(random_state).permutation(n_samples) % n_clusters


def kmeans_labels(points: FloatArray, n_clusters: int, random_state: Any, init: Init) -> IntArray:
    """Run K-means until no label changes, and return the labels.

    With ``init="kmeans_random"`` it starts from a random partition, and is steps 1 to 3 of the
    paper's Algorithm 1. With any other `init` it starts from k-means++.
    """
    initial_centres: Any = "k-means++"
    if init == "kmeans_random":
        labels = random_labels(len(points), n_clusters, random_state)
        initial_centres = cluster_means(points, labels, n_clusters)

    kmeans = KMeans(
        n_clusters,
        init=initial_centres,
        n_init=1,
        tol=0,
        max_iter=10_000,
        random_state=random_state,
    )
    # scikit-learn warns if there are fewer distinct points than clusters. Empty ones are fine here.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return kmeans.fit(points).labels_.astype(np.intp)


def fit_subspaces(
    samples: FloatArray, labels: IntArray, sizes: list[int]
) -> tuple[FloatArray, list[FloatArray]]:
    """Return the mean of each cluster j, and its first ``sizes[j]`` principal directions.

    This is step 4 of Algorithm 1 and step 1.1 of Algorithm 2.
    """
    offsets = []
    bases = []
    for j, size in enumerate(sizes):
        offset, basis = _fit_cluster(samples, labels == j, size)
        offsets.append(offset)
        bases.append(basis)
    return np.array(offsets), bases


def cluster_means(points: FloatArray, labels: IntArray, n_clusters: int) -> FloatArray:
    """Return the mean of each cluster. An empty cluster gets the mean of all points."""
    means, _ = fit_subspaces(points, labels, [1] * n_clusters)
    return means


def _fit_cluster(
    samples: FloatArray, is_member: np.ndarray, size: int
) -> tuple[FloatArray, FloatArray]:
    """Return the mean and the basis of one cluster. An empty cluster gets those of all samples."""
    members = samples.T.compress(is_member, axis=1).T  # Unlike indexing, this stays column-major.
    return principal_subspace(members if len(members) else samples, size)


def component_counts(n_components: Any, n_clusters: int, n_features: int) -> list[int]:
    """Validate `n_components`, and return the number of basis vectors for each cluster."""
    given = [n_components] * n_clusters if np.ndim(n_components) == 0 else list(n_components)
    sizes = [validation.count("n_components", size) for size in given]
    if len(sizes) != n_clusters:
        raise ValueError(f"n_components has {len(sizes)} entries but n_clusters={n_clusters}.")
    if max(sizes) > n_features:
        raise ValueError(f"n_components={max(sizes)} must be at most n_features={n_features}.")
    return sizes

"""The paper's Algorithm 1 (K-means) and Algorithm 2 (K-SVD), and the SVD of a cluster."""

import numpy as np
import pytest
from helpers import seeds
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score
from sklearn.utils.estimator_checks import parametrize_with_checks

from pcls import KSVD
from pcls.reduction.ksvd import kmeans_labels, random_labels
from pcls.reduction.svd import principal_subspace


@parametrize_with_checks([KSVD(n_clusters=3, n_components=1, random_state=0)])
def test_ksvd_follows_the_conventions_of_scikit_learn(estimator, check):
    check(estimator)


def test_ksvd_with_one_cluster_is_pca(rng):
    X = rng.normal(size=(60, 6)) * np.arange(1, 7)
    ksvd = KSVD(n_clusters=1, n_components=2).fit(X)
    pca = PCA(2).fit(X)
    assert_allclose(ksvd.offsets_[0], pca.mean_)
    assert_allclose(np.abs(ksvd.bases_[0].T @ pca.components_.T), np.eye(2), atol=1e-10)


def test_kmeans_from_a_random_partition_is_the_papers_algorithm_1(rng):
    X = rng.normal(size=(200, 6))
    n_clusters = 4
    seed = 3
    labels = random_labels(len(X), n_clusters, seed)
    for _ in range(200):
        centres = np.array([X[labels == j].mean(axis=0) for j in range(n_clusters)])
        labels = np.square(X[:, None] - centres).sum(axis=2).argmin(axis=1)
    assert kmeans_labels(X, n_clusters, seed, "kmeans_random").tolist() == labels.tolist()


def test_ksvd_separates_intersecting_subspaces_of_different_dimensions(rng):
    line = rng.normal(size=(80, 1)) @ rng.normal(size=(1, 5))
    plane = rng.normal(size=(80, 2)) @ rng.normal(size=(2, 5))
    X = np.vstack([line, plane])
    true_labels = np.repeat([0, 1], 80)

    fits = [KSVD(2, [1, 2], seed, init="random").fit(X) for seed in range(8)]
    best = min(fits, key=lambda fit: fit.costs_[-1])
    assert [basis.shape[1] for basis in best.bases_] == [1, 2]
    assert adjusted_rand_score(best.labels_, true_labels) == 1
    assert best.costs_[-1] < 1e-20


@given(
    seeds,
    st.integers(1, 8),
    st.integers(1, 4),
    st.sampled_from(["kmeans", "kmeans_random", "random"]),
    st.booleans(),
)
def test_the_cost_never_increases_even_with_small_or_empty_clusters(seed, K, m, init, duplicates):
    """This is the paper's Theorem IV.1."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rng.integers(8, 40), 5))
    if duplicates:
        X = X[rng.integers(3, size=len(X))]

    fit = KSVD(K, m, seed, init=init).fit(X)
    assert (np.diff(fit.costs_) <= 1e-12).all()
    for basis in fit.bases_:
        assert_allclose(basis.T @ basis, np.eye(m), atol=1e-12)

    # The final cost is the sum of the squared singular values that the bases leave out.
    expected_cost = 0
    for j in np.unique(fit.labels_):
        cluster = X[fit.labels_ == j]
        singular_values = np.linalg.svd(cluster - cluster.mean(axis=0)).S
        expected_cost += (singular_values[m:] ** 2).sum()
    assert fit.costs_[-1] == pytest.approx(expected_cost, abs=1e-10)

    # The score uses the nearest subspaces, so this shows that no sample has a better cluster.
    assert -fit.score(X) == pytest.approx(expected_cost, abs=1e-10)


@pytest.mark.parametrize(
    ("n_clusters", "n_components", "message"),
    [
        (2, 6, "n_components=6"),
        (2, [1], "has 1 entries"),
        (11, 1, "n_samples=10"),
        (0, 1, "n_clusters"),
    ],
)
def test_invalid_sizes_are_rejected(rng, n_clusters, n_components, message):
    with pytest.raises(ValueError, match=message):
        KSVD(n_clusters, n_components).fit(rng.normal(size=(10, 5)))


@given(
    seeds,
    st.sampled_from([5, 12, 60]),
    st.sampled_from([1, 1e-2, 1e-5, 0]),
    st.sampled_from([1e-170, 1, 1e170]),
)
def test_the_principal_subspace_has_the_residual_of_lapacks_svd(seed, n_samples, decay, scale):
    """This holds for few or many samples, and for any spectrum and any magnitude."""
    rng = np.random.default_rng(seed)
    rotation = np.linalg.qr(rng.normal(size=(12, 12))).Q
    spectrum = decay ** (np.arange(12) // 2)
    samples = (rng.normal(size=(n_samples, 12)) * spectrum) @ rotation

    _, basis = principal_subspace(samples * scale, 4)
    assert_allclose(basis.T @ basis, np.eye(4), atol=1e-13)

    centred = samples - samples.mean(axis=0)
    singular_values = np.linalg.svd(centred, compute_uv=False)
    residual = np.linalg.norm(centred - centred @ basis @ basis.T)
    expected = np.linalg.norm(singular_values[4:])
    assert_allclose(residual, expected, rtol=1e-9, atol=1e-12 * singular_values[0])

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


@parametrize_with_checks([KSVD(3, 1, 0)])
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


def test_one_cluster_is_pca(rng):
    X = rng.normal(size=(60, 6)) * np.arange(1, 7)
    ksvd = KSVD(1, 2).fit(X)
    pca = PCA(2).fit(X)
    assert_allclose(ksvd.offsets_[0], pca.mean_)
    assert_allclose(np.abs(ksvd.bases_[0].T @ pca.components_.T), np.eye(2), atol=1e-10)


def test_kmeans_from_a_random_partition_is_the_papers_algorithm_1(rng):
    X = rng.normal(size=(200, 6))
    labels = random_labels(200, 4, 3)
    for _ in range(200):
        centres = np.array([X[labels == j].mean(axis=0) for j in range(4)])
        labels = np.square(X[:, None] - centres).sum(axis=2).argmin(axis=1)
    assert kmeans_labels(X, 4, 3, "kmeans_random").tolist() == labels.tolist()


def test_it_separates_crossing_subspaces_of_different_sizes(rng):
    line = rng.normal(size=(80, 1)) @ rng.normal(size=(1, 5))
    plane = rng.normal(size=(80, 2)) @ rng.normal(size=(2, 5))
    fits = [KSVD(2, [1, 2], seed, init="random").fit(np.vstack([line, plane])) for seed in range(8)]
    best = min(fits, key=lambda fit: fit.costs_[-1])
    assert [basis.shape[1] for basis in best.bases_] == [1, 2]
    assert adjusted_rand_score(best.labels_, np.arange(160) // 80) == 1
    assert best.costs_[-1] < 1e-20


@given(
    seeds,
    st.integers(1, 8),
    st.integers(1, 4),
    st.sampled_from(["kmeans", "kmeans_random", "random"]),
    st.booleans(),
)
def test_the_cost_never_rises_even_with_small_or_empty_clusters(seed, K, m, init, repeated):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rng.integers(8, 40), 5))
    X = X[rng.integers(3, size=len(X))] if repeated else X
    fit = KSVD(K, m, seed, init=init).fit(X)
    assert (np.diff(fit.costs_) <= 1e-12).all()
    for basis in fit.bases_:
        assert_allclose(basis.T @ basis, np.eye(m), atol=1e-12)
    clusters = [X[fit.labels_ == j] for j in np.unique(fit.labels_)]
    tails = sum((np.linalg.svd(S - S.mean(axis=0))[1][m:] ** 2).sum() for S in clusters)
    assert fit.costs_[-1] == pytest.approx(tails, abs=1e-10)
    assert -fit.score(X) == pytest.approx(tails, abs=1e-10)  # no sample has a better cluster


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((2, 6), "n_components=6"),
        ((2, [1]), "has 1 entries"),
        ((11, 1), "n_samples=10"),
        ((0, 1), "n_clusters"),
    ],
)
def test_bad_sizes_are_named(rng, arguments, message):
    with pytest.raises(ValueError, match=message):
        KSVD(*arguments).fit(rng.normal(size=(10, 5)))


@given(seeds, st.sampled_from([5, 12, 60]), st.sampled_from([1, 1e-2, 1e-5, 0]), st.integers(-1, 1))
def test_a_subspace_leaves_the_residual_of_lapacks_svd(seed, count, decay, unit):
    """Whether there are few samples or many, and whatever their spectrum and their size."""
    rng = np.random.default_rng(seed)
    rotation = np.linalg.qr(rng.normal(size=(12, 12))).Q
    samples = rng.normal(size=(count, 12)) * decay ** (np.arange(12) // 2) @ rotation
    _, basis = principal_subspace(samples * 1e170**unit, 4)
    centred = samples - samples.mean(axis=0)
    values = np.linalg.svd(centred, compute_uv=False)
    left = np.linalg.norm(centred - centred @ basis @ basis.T)
    assert_allclose(basis.T @ basis, np.eye(4), atol=1e-13)
    assert_allclose(left, np.linalg.norm(values[4:]), 1e-9, 1e-12 * values[0])

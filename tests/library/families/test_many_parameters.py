"""Reductions of families with far more parameters than variables."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from helpers import seeds
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import pcls
from pcls.families import precompute


def random_reduction(rng, family, n_free, n_clusters):
    """Return subspaces of dimension 2 near the origin."""
    thetas = rng.normal(size=(12, family.n_parameters))
    samples = pcls.Samples(thetas, 0.1 * rng.normal(size=(12, n_free)))
    reduction = pcls.train_reduction(samples, 2, n_clusters, clustering="kmeans_parameters")
    return replace(reduction, ranges=None)


@given(seeds, st.sampled_from(["none", "constant", "parametric", "repeated"]), st.booleans())
def test_a_batch_matches_single_reduced_solves(seed, equalities, is_soft):
    rng = np.random.default_rng(seed)
    arguments = {"G": rng.normal(size=(3, 5)), "g": 0.3, "z_min": -0.6}
    matrices = {"b": np.eye(40, 36)}
    if is_soft:
        arguments["slacks"] = pcls.Slacks(np.eye(3), np.full(3, 5.0))
    if equalities != "none":
        multiples = np.array([[1], [1e-4]] if equalities == "repeated" else [[1]])
        arguments |= {"C": multiples * rng.normal(size=5), "e": 0.1 * multiples[:, 0]}
        if equalities != "constant":
            matrices["e"] = multiples * rng.normal(0, 0.02, 36)
    problem = pcls.CLSProblem(rng.normal(size=(40, 5)), rng.normal(size=40), **arguments)
    family = pcls.Family(problem, **matrices)
    reduction = random_reduction(rng, family, 5 if equalities == "none" else 4, n_clusters=2)

    thetas = rng.normal(size=(8, 36)) * np.geomspace(0.1, 5, 8)[:, None]
    solutions = family.solve(thetas, reduction)
    assert family._solver._reduced_pool(reduction) is not None
    for i, theta in enumerate(thetas):
        instance = family(theta)
        expected = pcls.solve(instance) if solutions.exact[i] else reduction.solve(instance, theta)
        assert_allclose(solutions.z[i], expected.z, atol=1e-8)
        assert solutions.cost[i] == pytest.approx(expected.cost, rel=1e-9)


def test_a_parameter_for_each_row_of_a_tall_matrix(rng):
    """A table with a row and a column for each parameter would take 80 GB."""
    A = rng.random((100_000, 3))
    family = pcls.Family(pcls.CLSProblem(A, np.zeros(len(A)), z_min=0), b=1)
    weights = np.column_stack([rng.uniform(1, 2, (6, 2)), [0.5, -0.1, -0.2, -0.3, -0.4, -0.5]])
    thetas = rng.normal(weights @ A.T, 0.01)
    reduction = pcls.train_reduction(pcls.collect_samples(family, thetas), 2)

    solutions = family.solve(thetas, reduction)
    assert_array_equal(solutions.cluster, [-1, 0, 0, 0, 0, 0])
    assert not solutions.exact.any()
    for i, theta in enumerate(thetas):
        z, residual = scipy.optimize.nnls(A, theta)
        assert_allclose(solutions.z[i], z, atol=1e-9)
        assert solutions.cost[i] == pytest.approx(residual**2 / 2, rel=1e-9)


def test_tables_that_are_too_large_are_refused(rng):
    problem = pcls.CLSProblem(np.eye(3), np.ones(3), G=rng.normal(size=(1000, 3)), g=1)
    family = pcls.Family(problem, g=scipy.sparse.eye_array(1000, 400_000))
    reduction = random_reduction(rng, family, 3, n_clusters=1)
    with pytest.raises(ValueError, match="400,000 parameters .* Solve without the reduction.$"):
        family.solve(np.zeros(400_000), reduction)


def test_exact_solves_do_without_a_table_that_is_too_large(monkeypatch, rng):
    monkeypatch.setattr(precompute, "MEMORY_LIMIT", 0)
    A = rng.random((20, 4))
    theta = rng.normal(size=20)
    family = pcls.Family(pcls.CLSProblem(A, np.zeros(20), z_min=0), b=1)
    assert_allclose(family.solve(theta).z[0], scipy.optimize.nnls(A, theta)[0], atol=1e-12)

"""`Family.approximate`: batched ADMM, followed by feasibility restoration."""

import warnings
from copy import copy

import numpy as np
import pytest
from helpers import VECTORS, bounded_mpc, random_family, seeds
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import pcls


def smoothing_family(rng, n_equalities=0, parametric_bound=False, weight=1.0, size=70):
    """Return a family with bounded first and second differences, shuffled to hide the band."""
    order = rng.permutation(size)
    differences = np.vstack([np.diff(np.eye(size), k, axis=0) for k in (1, 2)])[:, order]
    problem = pcls.CLSProblem(
        weight * np.eye(size),
        np.zeros(size),
        C=np.eye(n_equalities, size),
        e=0,
        G=np.vstack([differences, -differences]),
        g=0.2,
        z_min=-1.5,
    )
    return pcls.Family(problem, b=weight, z_min=0.1 if parametric_bound else None)


@pytest.mark.filterwarnings("ignore:Feasibility restoration failed")
@given(seeds, st.sampled_from(["b", "be", VECTORS]), st.integers(0, 2), st.booleans())
def test_an_approximation_is_always_feasible_and_converges_to_the_optimum(
    seed, parametric, n_equalities, has_coupled_inequalities
):
    rng = np.random.default_rng(seed)
    changes = {"C": rng.normal(size=(n_equalities, 7)), "e": np.zeros(n_equalities)}
    if not has_coupled_inequalities:
        changes |= {"G": np.zeros((1, 7)), "g": 1}
    if n_equalities == 0:
        parametric = [name for name in parametric if name != "e"]
    family = random_family(rng, parametric, **changes)
    thetas = 0.5 * rng.normal(size=(6, 3))
    exact = family.solve(thetas)
    is_optimal = exact.status == "optimal"
    forms = [family(theta).stacked for theta in thetas[is_optimal]]

    for iterations in (0, 3, 3000):
        z = family.approximate(thetas, iterations, rho=3, inside=np.zeros(7))
        assert_array_equal(np.isfinite(z).all(axis=1), is_optimal)
        for form, point in zip(forms, z[is_optimal], strict=True):
            assert (form.G @ point <= form.g + 1e-9).all()
            assert_allclose(form.C @ point, form.e, atol=1e-9)

    costs = [form.cost(point) for form, point in zip(forms, z[is_optimal], strict=True)]
    assert_allclose(costs, exact.cost[is_optimal], rtol=1e-3)


def test_a_theta_that_is_not_finite_yields_nan(rng):
    z = random_family(rng, "b").approximate([[np.nan, 0, 0], [np.inf, 0, 0], [1, 0, 0]])
    assert np.isnan(z).all(axis=1).tolist() == [True, True, False]


def test_an_mpc_family_is_rejected(rng):
    with pytest.raises(ValueError, match="least-squares family"):
        pcls.Family(bounded_mpc(rng, {})).approximate(np.zeros(8))


@pytest.mark.parametrize(("n_cost_rows", "n_equalities"), [(20, 2), (6, 0), (6, 1)])
def test_admm_converges_with_several_equalities_or_a_singular_cost(rng, n_cost_rows, n_equalities):
    C = np.kron(np.eye(2), np.ones(4))[:n_equalities]
    thetas = 3 * rng.normal(size=(20, n_cost_rows))
    A = rng.normal(size=(n_cost_rows, 8))
    problem = pcls.CLSProblem(A, np.zeros(n_cost_rows), C=C, e=1, z_min=0, z_max=1)
    family = pcls.Family(problem, b=1)

    z = family.approximate(thetas, 2000, rho=10, inside=np.full(8, 0.25))
    costs = np.square(z @ A.T - thetas).sum(axis=1) / 2
    assert_allclose(costs, family.solve(thetas).cost, rtol=1e-3, atol=1e-6)


@given(seeds, st.integers(0, 2), st.booleans(), st.sampled_from([1, 16, 21]))
def test_sparse_iterations_match_the_dense_ones_and_converge(
    seed, n_equalities, parametric_bound, n_instances
):
    rng = np.random.default_rng(seed)
    weight = 10.0 ** rng.integers(-4, 5)
    family = smoothing_family(rng, n_equalities, parametric_bound, weight)
    thetas = rng.normal(size=(n_instances, 70))

    sparse_admm = family._admm_for_rho(10.0)
    assert sparse_admm._recurrence is not None
    dense_admm = copy(sparse_admm)
    dense_admm._recurrence = None
    expected = dense_admm.iterate(thetas, 7)
    assert_allclose(sparse_admm.iterate(thetas, 7), expected, atol=1e-4 * np.abs(expected).max())

    z = family.approximate(thetas, 1000, rho=10, inside=np.zeros(70))
    costs = []
    for theta, point in zip(thetas, z, strict=True):
        form = family(theta).stacked
        assert (form.G @ point <= form.g + 1e-10).all()
        costs.append(form.cost(point))
    assert_allclose(costs, family.solve(thetas).cost, rtol=1e-3)


def test_a_theta_that_is_not_finite_affects_no_other_simd_lane(rng):
    family = smoothing_family(rng, parametric_bound=True)
    thetas = rng.normal(size=(20, 70))
    expected = family.approximate(thetas, inside=np.zeros(70))

    thetas[3, 5] = np.nan
    thetas[17, 0] = np.inf
    expected[[3, 17]] = np.nan
    assert_allclose(family.approximate(thetas, inside=np.zeros(70)), expected, atol=1e-12)


def test_inaccurate_sparse_factors_are_not_used():
    second_differences = np.diff(np.eye(300), 2, axis=0)
    problem = pcls.CLSProblem(np.eye(300), np.zeros(300), G=second_differences, g=1)
    family = pcls.Family(problem, b=1)
    assert family._admm_for_rho(1.0)._recurrence is not None
    assert family._admm_for_rho(1e9)._recurrence is None


def test_a_repeated_equality_does_not_change_the_approximation(rng):
    """The repetition makes the sparse KKT system singular."""
    family = smoothing_family(rng, n_equalities=1)
    repeated = family.replace(C=np.eye(70)[[0, 0]], e=[0, 0])
    thetas = rng.normal(size=(3, 70))
    assert_allclose(
        family.approximate(thetas, 30, inside=np.zeros(70)),
        repeated.approximate(thetas, 30, inside=np.zeros(70)),
        atol=1e-3,
    )


def test_without_a_strictly_feasible_point_instances_are_solved_exactly_with_a_warning(rng):
    """The constraint is always active, so the mean optimizer lies on its boundary."""
    family = pcls.Family(pcls.CLSProblem(np.eye(4), np.zeros(4), G=np.ones((1, 4)), g=1), b=1)
    thetas = 3 + rng.normal(size=(400, 4))
    projections = thetas - (thetas.sum(axis=1, keepdims=True) - 1) / 4

    with warnings.catch_warnings(action="ignore"):
        z = family.approximate(thetas, 2000, inside=projections.mean(axis=0))
    assert_allclose(z, projections, atol=1e-4)

    with pytest.warns(UserWarning, match="failed on 400 of 400 instances"):
        assert_allclose(family.approximate(thetas, 0), projections, atol=1e-12)


@pytest.mark.parametrize(("first_bound", "distance"), [(1e-9, 0), (0, 1e6), (1, 1e6)])
def test_the_strictly_feasible_point_may_be_near_a_bound_or_far_from_all(
    rng, first_bound, distance
):
    G = np.abs(rng.normal(size=(8, 12)))
    g = np.r_[first_bound, np.ones(7)]
    family = pcls.Family(pcls.CLSProblem(rng.normal(size=(30, 12)), np.zeros(30), G=G, g=g), b=1)
    thetas = 3 * rng.normal(size=(100, 30))

    with warnings.catch_warnings(action="ignore"):
        z = family.approximate(thetas, 1000, inside=np.full(12, -distance))
    assert (z @ G.T - g).max() < 1e-10
    assert_allclose(z, family.solve(thetas).z, atol=1e-4)


@given(seeds, st.sampled_from([0, 5, 1000]), st.sampled_from([0, 3]))
def test_scaling_the_variables_changes_neither_the_result_nor_its_feasibility(
    seed, iterations, n_equalities
):
    rng = np.random.default_rng(seed)
    differences = np.diff(np.eye(12), axis=0)
    C = rng.normal(size=(n_equalities, 12))
    G = np.vstack([differences, -differences])
    thetas = rng.normal(size=(4, 12))

    results = []
    for units in (np.ones(12), rng.permutation(np.logspace(-6, 6, 12))):
        problem = pcls.CLSProblem(
            np.diag(units), np.zeros(12), C=C * units, e=0, G=G * units, g=0.3
        )
        family = pcls.Family(problem, b=1)
        results.append(units * family.approximate(thetas, iterations, rho=10, inside=np.zeros(12)))

        without_inside = units * family.approximate(thetas, iterations, rho=10)
        assert (without_inside @ G.T).max() <= 0.3 + 1e-9
    assert_allclose(results[0], results[1], atol=1e-4)

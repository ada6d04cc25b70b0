"""A few steps of ADMM, and the repair that makes their answer feasible."""

import warnings
from copy import copy

import numpy as np
import pytest
from helpers import VECTORS, bounded_mpc, random_family, seeds
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import pcls


@pytest.mark.filterwarnings("ignore:The repair failed")
@given(seeds, st.sampled_from(["b", "be", VECTORS]), st.integers(0, 2), st.booleans())
def test_an_approximation_is_feasible_at_once_and_tends_to_the_optimum(seed, moved, planes, rows):
    rng = np.random.default_rng(seed)
    changes = {"C": rng.normal(size=(planes, 7)), "e": np.zeros(planes)}
    changes |= {} if rows else {"G": np.zeros((1, 7)), "g": 1}
    moved = [name for name in moved if name != "e" or planes]
    family = random_family(rng, moved, **changes)
    thetas = 0.5 * rng.normal(size=(6, 3))
    exact = family.solve(thetas)
    solved = exact.status == "optimal"
    for iterations in (0, 3, 3000):
        z = family.approximate(thetas, iterations, rho=3, inside=np.zeros(7))
        assert_array_equal(np.isfinite(z).all(axis=1), solved)
        forms = [family(theta).stacked for theta in thetas[solved]]
        for form, row in zip(forms, z[solved], strict=True):
            assert (form.G @ row <= form.g + 1e-9).all()
            assert_allclose(form.C @ row, form.e, atol=1e-9)
    costs = [form.cost(row) for form, row in zip(forms, z[solved], strict=True)]
    assert_allclose(costs, exact.cost[solved], rtol=1e-3)


def test_an_approximation_of_no_number_is_none_and_mpc_is_refused(rng):
    z = random_family(rng, "b").approximate([[np.nan, 0, 0], [np.inf, 0, 0], [1, 0, 0]])
    assert np.isnan(z).all(axis=1).tolist() == [True, True, False]
    with pytest.raises(ValueError, match="least-squares family"):
        pcls.Family(bounded_mpc(rng, {})).approximate(np.zeros(8))


@pytest.mark.parametrize(("rows", "sums"), [(20, 2), (6, 0), (6, 1)])
def test_an_approximation_converges_with_several_sums_or_a_singular_cost(rng, rows, sums):
    C = np.kron(np.eye(2), np.ones(4))[:sums]
    thetas = 3 * rng.normal(size=(20, rows))
    problem = pcls.CLSProblem(
        rng.normal(size=(rows, 8)), np.zeros(rows), C=C, e=1, z_min=0, z_max=1
    )
    family = pcls.Family(problem, b=1)
    z = family.approximate(thetas, 2000, rho=10, inside=np.full(8, 0.25))
    assert_allclose(
        np.square(z @ problem.A.T - thetas).sum(axis=1) / 2, family.solve(thetas).cost, 1e-3, 1e-6
    )


def smoothing(rng, sums=0, moves_floor=False, weight=1.0, size=70):
    """A signal with limits on its slope and bend, in shuffled variables so that no band shows."""
    order = rng.permutation(size)
    steps = np.vstack([np.diff(np.eye(size), k, axis=0) for k in (1, 2)])[:, order]
    limits = {"G": np.vstack([steps, -steps]), "g": 0.2, "C": np.eye(sums, size), "e": 0}
    problem = pcls.CLSProblem(weight * np.eye(size), np.zeros(size), z_min=-1.5, **limits)
    return pcls.Family(problem, b=weight, **{"z_min": 0.1} if moves_floor else {})


@given(seeds, st.integers(0, 2), st.booleans(), st.sampled_from([1, 16, 21]))
def test_sparse_steps_are_the_dense_ones_and_tend_to_the_optimum(seed, sums, moves_floor, count):
    rng = np.random.default_rng(seed)
    family = smoothing(rng, sums, moves_floor, weight=10.0 ** rng.integers(-4, 5))
    thetas = rng.normal(size=(count, 70))
    splitting = family._splittings(10.0)
    assert splitting._sparse is not None
    dense = copy(splitting)
    dense._sparse = None
    ours, theirs = (way.iterate(thetas, 7) for way in (splitting, dense))
    assert_allclose(ours, theirs, atol=1e-4 * np.abs(theirs).max())
    z = family.approximate(thetas, 1000, rho=10, inside=np.zeros(70))
    forms = [family(theta).stacked for theta in thetas]
    assert all((form.G @ row <= form.g + 1e-10).all() for form, row in zip(forms, z, strict=True))
    costs = [form.cost(row) for form, row in zip(forms, z, strict=True)]
    assert_allclose(costs, family.solve(thetas).cost, rtol=1e-3)


def test_a_row_that_is_no_number_spoils_no_other_lane(rng):
    family = smoothing(rng, moves_floor=True)
    thetas = rng.normal(size=(20, 70))
    clean = family.approximate(thetas, inside=np.zeros(70))
    thetas[3, 5] = np.nan
    thetas[17, 0] = np.inf
    clean[[3, 17]] = np.nan
    assert_allclose(family.approximate(thetas, inside=np.zeros(70)), clean, atol=1e-12)


def test_factors_that_are_singular_or_too_inexact_are_passed_over(rng):
    family = smoothing(rng, sums=1)
    twice = family.replace(C=np.eye(70)[[0, 0]], e=[0, 0])
    bend = np.diff(np.eye(300), 2, axis=0)
    stiff = pcls.Family(pcls.CLSProblem(np.eye(300), np.zeros(300), G=bend, g=1), b=1)
    assert stiff._splittings(1.0)._sparse is not None
    assert stiff._splittings(1e9)._sparse is None
    thetas = rng.normal(size=(3, 70))
    answers = (one.approximate(thetas, 30, inside=np.zeros(70)) for one in (family, twice))
    assert_allclose(*answers, atol=1e-3)


def test_a_point_inside_without_room_gives_exact_rows_and_a_warning(rng):
    """A budget that is always spent puts the mean optimizer on its plane."""
    family = pcls.Family(pcls.CLSProblem(np.eye(4), np.zeros(4), G=np.ones((1, 4)), g=1), b=1)
    thetas = 3 + rng.normal(size=(400, 4))
    projections = thetas - (thetas.sum(axis=1, keepdims=True) - 1) / 4
    with warnings.catch_warnings(action="ignore"):
        z = family.approximate(thetas, 2000, inside=projections.mean(axis=0))
    assert_allclose(z, projections, atol=1e-4)
    with pytest.warns(UserWarning, match="failed on 400 of 400 rows"):
        assert_allclose(family.approximate(thetas, 0), projections, atol=1e-12)


@pytest.mark.parametrize(("room", "distance"), [(1e-9, 0), (0, 1e6), (1, 1e6)])
def test_a_point_inside_may_be_near_a_limit_or_far_from_all(rng, room, distance):
    G = np.abs(rng.normal(size=(8, 12)))
    g = np.r_[room, np.ones(7)]
    family = pcls.Family(pcls.CLSProblem(rng.normal(size=(30, 12)), np.zeros(30), G=G, g=g), b=1)
    thetas = 3 * rng.normal(size=(100, 30))
    with warnings.catch_warnings(action="ignore"):
        z = family.approximate(thetas, 1000, inside=np.full(12, -distance))
    assert (z @ G.T - g).max() < 1e-10
    assert_allclose(z, family.solve(thetas).z, atol=1e-4)


@given(seeds, st.sampled_from([0, 5, 1000]), st.sampled_from([0, 3]))
def test_units_change_neither_an_approximation_nor_its_feasibility(seed, steps, planes):
    rng = np.random.default_rng(seed)
    slopes = np.diff(np.eye(12), axis=0)
    C = rng.normal(size=(planes, 12))
    G = np.vstack([slopes, -slopes])
    thetas = rng.normal(size=(4, 12))
    answers = []
    for units in (np.ones(12), rng.permutation(np.logspace(-6, 6, 12))):
        problem = pcls.CLSProblem(
            np.diag(units), np.zeros(12), C=C * units, e=0, G=G * units, g=0.3
        )
        family = pcls.Family(problem, b=1)
        answers.append(units * family.approximate(thetas, steps, rho=10, inside=np.zeros(12)))
        assert (units * family.approximate(thetas, steps, rho=10) @ G.T).max() <= 0.3 + 1e-9
    assert_allclose(*answers, atol=1e-4)

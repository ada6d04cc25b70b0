"""`Family.approximate`: batched ADMM, followed by feasibility restoration."""

import warnings
from copy import deepcopy
from unittest.mock import Mock

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from helpers import VECTORS, bounded_mpc, random_family, seeds
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import pcls
from pcls.families import batch_admm, loss_check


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
    assert sparse_admm._phases[0].recurrence is not None
    dense_admm = deepcopy(sparse_admm)
    for phase in dense_admm._phases:
        phase.recurrence = None
    expected = dense_admm.iterate(thetas, 7)
    tolerance = 1e-4 * np.abs(expected).max()
    assert_allclose(sparse_admm.iterate(thetas, 7), expected, atol=tolerance)
    assert_allclose(dense_admm.iterate(thetas[:1], 7), expected[:1], atol=tolerance)  # A kernel.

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
    assert family._admm_for_rho(1.0)._phases[0].recurrence is not None
    assert family._admm_for_rho(1e9)._phases[0].recurrence is None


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


def nonnegative_family(A, **constraints):
    return pcls.Family(pcls.CLSProblem(A, np.zeros(len(A)), z_min=0, **constraints), b=1)


def spectral_library(rng, size, bands=120):
    """Return noisy variants of four spectra as columns, and mixtures of the four as rows."""
    distances = np.linspace(0, 1, bands)[:, None] - [0.1, 0.4, 0.6, 0.9]
    pure = 0.1 + 0.4 * np.exp(-np.square(distances / 0.3))
    drift = 0.002 * rng.normal(size=(bands, size)).cumsum(axis=0)
    mixtures = rng.dirichlet([0.5] * 4, 30) @ pure.T
    return pure[:, np.arange(size) % 4] + drift, rng.normal(mixtures, 0.005)


def decay_dictionary(rng, size):
    """Return exponentials as columns, and noisy sums of two as rows."""
    times = 0.01 * np.arange(1, 49)
    curve = 0.2 * np.exp(-times / 0.02) + 0.8 * np.exp(-times / 0.09)
    A = np.exp(-times[:, None] / np.geomspace(0.01, 2, size))
    return A, rng.normal(curve, 0.003, (30, len(times)))


def few_active_bounds(rng, size):
    """Return a matrix with the condition number 1000, and close fits that are nearly feasible."""
    left = np.linalg.qr(rng.normal(size=(2 * size, size))).Q
    right = np.linalg.qr(rng.normal(size=(size, size))).Q
    A = left * np.geomspace(1, 1e-3, size) @ right
    return A, rng.normal(rng.uniform(-0.05, 1, (30, size)) @ A.T, 1e-5)


@pytest.mark.filterwarnings("ignore:On a sample")
@pytest.mark.parametrize(
    ("draw", "size"),
    [
        (spectral_library, 80),
        (spectral_library, 200),
        (decay_dictionary, 60),
        (few_active_bounds, 30),
    ],
)
def test_the_default_rho_comes_close_to_scipys_nnls(rng, draw, size):
    A, thetas = draw(rng, size)
    least = np.array([scipy.optimize.nnls(A, theta, maxiter=10_000)[1] for theta in thetas])
    family = nonnegative_family(A)
    for iterations, max_loss in [(20, 0.15), (200, 0.01)]:
        residuals = np.linalg.norm(family.approximate(thetas, iterations) @ A.T - thetas, axis=1)
        assert np.median(residuals / least) < 1 + max_loss
        assert (residuals < 0.05 * np.linalg.norm(thetas, axis=1)).all()


def test_the_default_rho_depends_neither_on_the_batch_nor_on_the_units(rng):
    A = rng.random((20, 10))
    thetas = rng.normal(size=(9, 20)) + 1
    expected = nonnegative_family(A).approximate(thetas, 10)
    for i in (0, 5):
        assert_allclose(nonnegative_family(A).approximate(thetas[i], 10)[0], expected[i], atol=1e-5)

    units = np.logspace(-6, 6, 10)
    z = nonnegative_family(A * units).approximate(1e3 * thetas, 10)
    assert_allclose(z * units / 1e3, expected, atol=1e-5)


def test_a_given_rho_is_the_constant_penalty_of_textbook_admm(rng):
    A = rng.normal(size=(12, 6))
    b = rng.normal(size=12)
    H = A.T @ A
    penalties = 3 / np.linalg.inv(H).diagonal()
    y = np.linalg.solve(H, A.T @ b).clip(min=0)
    u = np.zeros(6)
    for _ in range(4):
        x = np.linalg.solve(H + np.diag(penalties), A.T @ b + penalties * (y - u))
        relaxed = 1.6 * x - 0.6 * y
        y = (relaxed + u).clip(min=0)
        u += relaxed - y
    assert_allclose(nonnegative_family(A).approximate(b, 4, rho=3)[0], y, atol=1e-6)


def test_sparse_iterations_match_the_dense_ones_in_every_phase(rng):
    """The cost is ill-conditioned, so the later penalties differ between the constraints."""
    weights = np.where(np.arange(200) % 40, 1e-3, 1)
    A = np.vstack([np.diag(weights), 10 * np.diff(np.eye(200), axis=0)])
    sparse_admm = nonnegative_family(A)._admm_for_rho(None)
    assert np.ptp(sparse_admm._phases[-1].penalties) > 100
    assert sparse_admm._phases[-1].recurrence is not None
    dense_admm = deepcopy(sparse_admm)
    for phase in dense_admm._phases:
        phase.recurrence = None

    thetas = rng.normal(size=(3, len(A)))
    expected = dense_admm.iterate(thetas, 20)
    assert_allclose(sparse_admm.iterate(thetas, 20), expected, atol=1e-3 * np.abs(expected).max())


def test_a_large_loss_causes_a_warning_with_advice_that_applies(monkeypatch, rng):
    A, thetas = spectral_library(rng, 40)
    thetas[0] = np.nan
    family = nonnegative_family(A)
    with pytest.warns(UserWarning, match="sample of 8 .* Try more iterations, or use") as caught:
        family.approximate(thetas, 1)
    assert caught[0].filename == __file__

    with pytest.warns(UserWarning, match="more iterations or a point `inside`"):
        smoothing_family(rng).approximate(5 + rng.normal(size=70), 1, inside=np.full(70, -1))

    monkeypatch.setattr(loss_check, "INSTANCES_PER_SAMPLE", 3)
    with pytest.warns(UserWarning, match="more iterations or rho=None"):
        family.approximate(thetas, 1, rho=1)


def test_small_batches_are_seldom_checked_and_never_with_a_given_rho(monkeypatch):
    monkeypatch.setattr(loss_check, "INSTANCES_PER_SAMPLE", 10)
    family = nonnegative_family(np.eye(2))
    solve = Mock(wraps=family._solver.solve)
    monkeypatch.setattr(family._solver, "solve", solve)
    for rho, n_checks in [(1, 0), (None, 3)]:
        for _ in range(25):
            family.approximate([1, -1], rho=rho)
        assert solve.call_count == n_checks


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("thetas", [np.empty((0, 2)), [np.nan, 0], [0, 0], [1, 2]], ids=str)
def test_an_exact_fit_or_a_batch_without_solutions_causes_no_warning(thetas):
    z = nonnegative_family(np.array([[2, 1], [1, 3]])).approximate(thetas)
    expected = np.atleast_2d(thetas) @ np.linalg.inv([[2, 1], [1, 3]])
    assert_allclose(z, expected, atol=1e-5)


@pytest.mark.filterwarnings("error")
def test_a_parameter_for_each_row_of_a_tall_matrix(rng):
    """A matrix with a row and a column for each parameter would take 80 GB."""
    A = rng.random((100_000, 3))
    z = [[0.2, 0, 0.8]]
    family = nonnegative_family(A, C=np.ones((1, 3)), e=1)
    assert_allclose(family.approximate(z @ A.T), z, atol=2e-3)


@pytest.mark.parametrize("rho", [None, 0.3])
def test_the_factored_maps_of_many_constraints_match_the_dense_ones(monkeypatch, rng, rho):
    problem = pcls.CLSProblem(
        rng.normal(size=(6, 4)),
        rng.normal(size=6),
        C=np.ones(4)[None],
        e=0.1,
        G=rng.normal(size=(30, 4)),
        g=0.3,
    )
    thetas = 0.1 * rng.random((5, 30))
    iterates = []
    for limit in (4, np.inf):
        monkeypatch.setattr(batch_admm, "MAX_CONSTRAINTS_PER_VARIABLE", limit)
        iterates.append(pcls.Family(problem, g=1)._admm_for_rho(rho).iterate(thetas, 10))
    assert_allclose(*iterates, atol=1e-4)


def test_a_family_that_is_too_large_is_refused_before_it_is_made_dense():
    A = scipy.sparse.eye_array(100_000, format="csr")
    family = pcls.Family(pcls.CLSProblem(A, np.zeros(100_000), z_min=0), b=1)
    with pytest.raises(ValueError, match="100,000 variables .* GB. Use solve"):
        family.approximate(np.ones(100_000))


ONES = np.ones((1, 6))
REDUNDANT_CONSTRAINTS = {
    "implied": {"G": ONES, "g": 2},
    "implied and active": {"G": 0.3 * ONES, "g": 0.3},
    "zero row of G": {"G": 0 * ONES, "g": 0},
    "repeated equality": {"C": [[0], [1], [3]] * ONES, "e": [0, 1, 3]},
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rho", [None, 3])
@pytest.mark.parametrize("name", REDUNDANT_CONSTRAINTS)
def test_a_constraint_that_the_equalities_fix_changes_nothing(rng, name, rho):
    family = nonnegative_family(rng.random((15, 6)), C=ONES, e=1)
    thetas = rng.random((20, 15))
    z = family.replace(**REDUNDANT_CONSTRAINTS[name]).approximate(thetas, rho=rho)
    assert_allclose(z, family.approximate(thetas, rho=rho), atol=1e-5)


@pytest.mark.filterwarnings("error")
@given(seeds)
def test_combinations_of_several_equalities_change_nothing(seed):
    rng = np.random.default_rng(seed)
    inside = rng.uniform(0.5, 1, 8)
    C = rng.normal(size=(3, 8)) * np.logspace(-3, 3, 3)[:, None]
    G = rng.normal(size=(2, 3)) * np.logspace(3, -3, 3) @ C
    family = nonnegative_family(rng.normal(size=(12, 8)), C=C, e=C @ inside)
    redundant = family.replace(G=G, g=G @ inside + [0, 1])

    thetas = 3 * rng.normal(size=(10, 12))
    expected = family.approximate(thetas, rho=3, inside=inside)
    assert_allclose(redundant.approximate(thetas, rho=3, inside=inside), expected, atol=1e-4)


def test_a_fixed_constraint_is_still_verified():
    problem = pcls.CLSProblem(np.eye(6), np.zeros(6), C=ONES, e=0, G=ONES, g=2, z_min=0)
    z = pcls.Family(problem, e=1).approximate([1.2, 3])
    assert_allclose(z, [[0.2] * 6, [np.nan] * 6], atol=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rho", [None, 3])
def test_the_equalities_may_fix_the_cost_or_all_variables(rho):
    thetas = np.linspace(0, 3, 6)
    z = nonnegative_family(ONES, C=ONES, e=1, z_max=[0.1] * 5 + [1]).approximate(thetas, rho=rho)
    assert_allclose(z.sum(axis=1), 1)

    determined = nonnegative_family(ONES, C=np.tri(6), e=np.arange(1, 7))
    assert_allclose(determined.approximate(thetas, rho=rho), 1)

"""The primal active-set method, against SciPy, Clarabel and the KKT check on the matrices."""

import clarabel
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from least_squares_problems import decay_dictionary, spectral_library
from numpy.testing import assert_allclose, assert_array_equal

import pcls
from pcls.solvers.primal.kernel import solve_batch
from pcls.solvers.primal.set_up import build_workspace
from pcls.solvers.primal.workspace import SOLVED
from pcls.solvers.sparse.kkt import check_kkt_on_matrices

SHAPES = [(12, 40), (45, 40), (150, 30)]


def by_kernel(problem):
    """Return the kernel's own z, or None if it fails. No fallback can hide a failure here."""
    workspace = build_workspace(problem.boxed[0], {})
    z = np.empty((1, len(problem.z_min)))
    code = np.empty(1, np.int64)
    solve_batch(workspace.memory, np.empty((1, 0)), z, code, np.empty(1), np.empty(1))
    return z[0] if code[0] == SOLVED else None


def cost_by_clarabel(problem):
    """Solve with the residual as a variable, so that A is not squared."""
    m, n = problem.A.shape
    form = problem.stacked
    rows = scipy.sparse.bmat([[form.A, -scipy.sparse.eye(m)], [form.C, None], [form.G, None]])
    cones = [clarabel.ZeroConeT(m + len(form.e)), clarabel.NonnegativeConeT(len(form.g))]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    hessian = scipy.sparse.diags(np.repeat([0.0, 1.0], [n, m])).tocsc()
    right_side = np.concatenate([form.b, form.e, form.g])
    data = (hessian, np.zeros(n + m), rows.tocsc(), right_side, cones)
    return clarabel.DefaultSolver(*data, settings).solve().obj_val


def draw_matrix(rng, kind, shape):
    A = rng.normal(size=shape)
    if kind == "ill-conditioned":
        U, values, Vt = np.linalg.svd(A, full_matrices=False)
        return U * np.geomspace(1, 1e-9, len(values)) @ Vt
    if kind == "rank 3":
        return rng.random((shape[0], 3)) @ rng.random((3, shape[1]))
    if kind == "repeated and zero columns":
        return A[:, rng.integers(shape[1], size=shape[1])] * (rng.random(shape[1]) > 0.1)
    return A


@pytest.mark.parametrize("n_equalities", [0, 1, 4])
@pytest.mark.parametrize(
    "kind", ["normal", "ill-conditioned", "rank 3", "repeated and zero columns"]
)
def test_any_rank_shape_and_bounds_give_clarabels_cost(rng, kind, n_equalities):
    for m, n in SHAPES:
        A = draw_matrix(rng, kind, (m, n))
        lower = rng.integers(-1, 2, n).astype(float)
        upper = np.where(rng.random(n) < 0.3, np.inf, lower + rng.integers(0, 3, n))
        feasible = rng.normal(size=n).clip(lower, upper)
        C = rng.normal(size=(n_equalities, n))
        C[-1:] = C[:1]  # With several equalities, one is redundant.
        equalities = {"C": C, "e": C @ feasible} if n_equalities else {}
        b = A @ feasible + rng.normal(size=m)
        problem = pcls.CLSProblem(A, b, z_min=lower, z_max=upper, **equalities)

        z = by_kernel(problem)
        assert (lower <= z).all()
        assert (z <= upper).all()
        assert_allclose(C @ z, C @ feasible, atol=1e-10)
        assert problem.stacked.cost(z) <= cost_by_clarabel(problem) + 1e-7


@pytest.mark.parametrize("condition", [1e1, 1e4, 1e8, 1e11])
def test_an_exact_fit_is_as_accurate_as_a_qr_solve(rng, condition):
    U, _, Vt = np.linalg.svd(rng.normal(size=(60, 50)), full_matrices=False)
    A = U * np.geomspace(1, 1 / condition, 50) @ Vt
    expected = rng.normal(size=50).clip(0, 1)
    problem = pcls.CLSProblem(A, A @ expected, z_min=0, z_max=1)
    z = by_kernel(problem)
    assert_allclose(z, expected, atol=1e-13 * condition)
    assert check_kkt_on_matrices(problem.boxed[0], z, np.empty(0), np.empty(0)) is not None


@pytest.mark.parametrize("cap", [1, 0.25])
def test_a_degenerate_vertex_of_the_capped_simplex_is_met_exactly(rng, cap):
    for _ in range(20):
        b = 100 * rng.permutation(30)
        problem = pcls.CLSProblem(np.eye(30), b, C=np.ones((1, 30)), e=1, z_min=0, z_max=cap)
        assert_array_equal(by_kernel(problem), np.where(b >= 100 * (30 - 1 / cap), cap, 0))


def test_infeasible_equalities_get_a_certificate_from_the_fallback(rng):
    problem = pcls.CLSProblem(rng.random((9, 60)), np.ones(9), C=np.ones((1, 60)), e=0, z_min=0)
    assert by_kernel(problem.replace(e=-1)) is None
    statuses = pcls.Family(problem, e=1).solve([-1, 1, np.nan]).status
    assert statuses.tolist() == ["infeasible", "optimal", "invalid"]


def test_a_single_solve_has_the_multipliers_of_the_kkt_conditions(rng):
    problem = pcls.CLSProblem(rng.normal(size=(70, 60)), rng.normal(size=70), z_min=0, z_max=0.2)
    solution = pcls.solve(problem)
    form = problem.stacked
    gradient = form.A.T @ (form.A @ solution.z - form.b)
    assert_allclose(gradient + solution.multipliers @ form.G, 0, atol=1e-11)
    assert solution.multipliers @ (form.g - form.G @ solution.z) == 0


@pytest.mark.parametrize(
    ("A", "thetas"),
    [spectral_library(40, 60, 30), spectral_library(150, 30, 30), decay_dictionary(40, 1e-4, 30)],
    ids=["wide", "tall", "nearly singular"],
)
def test_a_family_matches_nnls_whatever_the_threads_and_the_other_instances(A, thetas, monkeypatch):
    family = pcls.Family(pcls.CLSProblem(A, np.zeros(len(A)), z_min=0), b=1)
    solutions = family.solve(thetas, threads=1)
    residuals = [scipy.optimize.nnls(A, theta, maxiter=10_000)[1] for theta in thetas]
    assert_allclose(np.sqrt(2 * solutions.cost), residuals, rtol=1e-10)

    monkeypatch.setattr("pcls.families.workers.MIN_WORK_PER_THREAD", 1)
    spoilt = np.insert(thetas[::-1], 3, 1e300, axis=0)
    reordered = np.delete(family.solve(spoilt, threads=2).z, 3, axis=0)
    assert_array_equal(reordered[::-1], solutions.z)


def test_every_vector_may_depend_on_theta_and_interior_instances_go_to_the_dual_method(rng):
    n = 30
    A = rng.normal(size=(40, n))
    problem = pcls.CLSProblem(A, A @ np.ones(n), C=np.ones((1, n)), e=n, z_min=0, z_max=2)
    shapes = {"b": 40, "e": 1, "z_min": n, "z_max": n}
    matrices = {name: rng.uniform(-0.1, 0.1, (rows, 2)) for name, rows in shapes.items()}
    family = pcls.Family(problem, **matrices | {"b": 200 * matrices["b"]})
    thetas = rng.normal(size=(12, 2)) * np.geomspace(1e-3, 2, 12)[:, None]

    z = family.solve(thetas).z
    assert_allclose(z, [pcls.solve(family(theta), "qr").z for theta in thetas], atol=1e-9)
    assert (z[0] > 0.5).all()
    assert (z[-1] == family(thetas[-1]).z_min).any()


def test_a_very_wide_family_needs_no_square_matrix(rng):
    A = rng.normal(size=(10, 50_000))
    solutions = pcls.Family(pcls.CLSProblem(A, np.ones(10), z_min=0), b=1).solve(np.zeros(10))
    assert_allclose(A @ solutions.z[0], 1)


def test_a_huge_entry_hides_no_error_in_the_other_variables(rng):
    b = np.append(1e13, np.linspace(0, 1, 59))
    problem = pcls.CLSProblem(np.eye(60), b, z_min=0)
    assert_allclose(pcls.solve(problem).z, b, atol=1e-12)
    assert pcls.solve(problem.replace(C=[np.arange(60) > 0], e=-0.01)).status == "infeasible"

    A = np.vstack([1e13 * np.eye(1, 60), rng.normal(size=(90, 60))])
    b = np.append(1e13, rng.normal(size=90))
    others = scipy.optimize.nnls(A[1:, 1:], b[1:] - A[1:, 0])[0]
    assert_allclose(pcls.solve(pcls.CLSProblem(A, b, z_min=0)).z, [1, *others], atol=1e-9)


def test_sampling_sees_the_multipliers_of_bounds_that_are_rows_of_g(rng):
    problem = pcls.CLSProblem(rng.random((40, 60)), np.zeros(40), G=-0.01 * np.eye(60), g=0)
    family = pcls.Family(problem, b=1)
    thetas = rng.normal(size=(9, 40))
    largest = np.array([pcls.solve(family(theta)).multipliers.max() for theta in thetas])
    threshold = np.sort(largest)[3:5].mean()
    samples = pcls.collect_samples(family, thetas, threshold=threshold)
    assert_array_equal(samples.parameters, thetas[largest > threshold])

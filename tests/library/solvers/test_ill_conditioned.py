"""Every route must find z as accurately as a QR factorization, or else not report an optimum."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from large_active_set_problems import differences, sparse_arguments
from numpy.testing import assert_allclose

import pcls
from pcls.problems import memory
from pcls.problems.matrices import MIN_SPARSE_VARIABLES
from pcls.solvers import dispatch
from pcls.solvers.large import MIN_LARGE_VARIABLES, solve_large
from pcls.solvers.sparse import solve as sparse_solve

SIZES = [
    size for limit in (MIN_LARGE_VARIABLES, MIN_SPARSE_VARIABLES) for size in (limit - 1, limit)
]
"""The numbers of variables on both sides of each threshold."""


def beam(size, order):
    """Return a square matrix of differences whose ends are clamped."""
    identity = scipy.sparse.eye_array(size, format="csr")
    ends = identity[np.r_[: (order + 1) // 2, size - order // 2 : size]]
    return scipy.sparse.vstack([differences(size, order), ends], "csr")


def wave(size, rng):
    return 2 + np.sin(rng.uniform(5, 7) * np.linspace(0, 1, size) + rng.random())


def with_known_optimum(kind, size, rng):
    """Return a problem with a condition number of up to 3e10, and its optimizer."""
    z = wave(size, rng)
    A = beam(size, 5 if kind == "fifth order" else 4)
    if kind == "gap":
        seen = np.r_[: size // 4, 3 * size // 4 : size]
        A = scipy.sparse.vstack([scipy.sparse.eye_array(size).tocsr()[seen], differences(size, 3)])
        b = np.pad(z[seen] + 0.01 * rng.normal(size=len(seen)), (0, size - 3))
        return pcls.CLSProblem(A, b, z_min=-100, z_max=100), scipy.linalg.lstsq(A.toarray(), b)[0]
    if kind == "obstacle":
        # The residual is chosen so that its gradient is that of two multipliers.
        multipliers = np.zeros(size)
        multipliers[[z.argmin(), z.argmax()]] = [1e-12, -1e-12]
        residual = np.linalg.solve(A.T.toarray(), multipliers)
        return pcls.CLSProblem(A, A @ z - residual, z_min=z.min(), z_max=z.max()), z
    if kind == "unseen":
        A = scipy.sparse.hstack([beam(size - 1, 4), np.zeros((size - 1, 1))])
        z[-1] = 0
    constraints = {
        "one side": {"z_min": 0},
        "rows": {"C": np.ones(size), "e": z.sum(), "G": differences(size), "g": 1},
    }
    return pcls.CLSProblem(A, A @ z, **constraints.get(kind, {"z_min": -1, "z_max": 10})), z


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("kind", ["fifth order", "one side", "rows", "obstacle", "gap", "unseen"])
def test_all_routes_agree_on_z(rng, kind, size):
    problem, expected = with_known_optimum(kind, size, rng)
    assert_allclose(pcls.solve(problem).z, expected, atol=2e-5)

    # To save time, the larger problems go to one named solver, whose route changes between them.
    named = [{"solver": "piqp"}, {"solver": "daqp"}, {"solver": "osqp", "iterations": 100}]
    for options in named if size <= MIN_LARGE_VARIABLES else named[:1]:
        solution = pcls.solve(problem, **options)
        if solution.status != "iteration_limit":
            assert_allclose(solution.z, expected, atol=2e-5, err_msg=str(options))


def test_a_family_is_as_accurate_as_a_single_solve(rng):
    A = beam(200, 5).toarray()
    expected = np.array([wave(200, rng) for _ in range(3)])
    family = pcls.Family(pcls.CLSProblem(A, np.zeros(200), z_min=0, z_max=10), b=1)
    assert_allclose(family.solve(expected @ A.T).z, expected, atol=2e-5)


@pytest.mark.parametrize(
    "constraints", [{"z_min": 1.2, "z_max": 2.8}, {"G": differences(300), "g": 0.015}]
)
def test_the_sparse_solver_finds_the_active_set_of_an_ill_conditioned_problem(
    rng, constraints, monkeypatch
):
    A = beam(300, 4)
    problem = pcls.CLSProblem(A, A @ wave(300, rng), **constraints)
    expected = pcls.solve(problem, solver="daqp")
    monkeypatch.delattr(dispatch, "build_stages")
    assert_allclose(pcls.solve(problem).z, expected.z, atol=2e-5)


def test_what_the_sparse_solver_cannot_certify_is_solved_densely_or_reported(rng, monkeypatch):
    problem, expected = with_known_optimum("one side", 300, rng)
    searches = []
    monkeypatch.setattr(sparse_solve, "polish_estimate", lambda *_: None)
    monkeypatch.setattr(sparse_solve, "find_certificate", searches.append)
    assert_allclose(pcls.solve(problem).z, expected, atol=2e-5)

    monkeypatch.setattr(memory, "MEMORY_LIMIT", 1e6)
    searches.clear()
    solution = pcls.solve(problem.replace(C=np.ones(300), e=-1))
    assert solution.status == "numerical_error"
    assert "too large for the dense" in solution.message
    assert len(searches) == 1


@pytest.mark.parametrize(("solver", "kind"), [("osqp", "deblurring"), ("piqp", "portfolio")])
def test_a_sparse_solver_by_name_makes_nothing_dense(rng, solver, kind, monkeypatch):
    problem = pcls.CLSProblem(**sparse_arguments(kind, 300, rng))
    expected = pcls.solve(problem, solver="daqp")
    monkeypatch.delattr(dispatch, "build_stages")

    solution = pcls.solve(problem, solver=solver)
    assert not solution.fallback
    assert_allclose(solution.z, expected.z, atol=1e-9)
    assert_allclose(solution.multipliers, expected.multipliers, atol=1e-7)
    assert (
        pcls.solve(problem.replace(z_max=-1, z_min=None, C=np.ones(300), e=1), solver=solver).status
        == "infeasible"
    )


@pytest.mark.parametrize("options", [{"solver": "admm"}, {"method": "qr"}, {"dtype": np.float32}])
def test_a_dense_solver_by_name_refuses_a_vast_sparse_problem(options):
    problem = pcls.CLSProblem(scipy.sparse.eye_array(50_000), np.ones(50_000), z_max=0)
    with pytest.raises(ValueError, match="choose the solver piqp or osqp"):
        pcls.solve(problem, **options)


@pytest.mark.parametrize("solver", ["piqp", "osqp"])
def test_float32_does_not_loosen_the_check_of_a_solver_that_works_in_float64(solver):
    problem = pcls.MPCProblem(1, 1, horizon=8, x0=3, Q=1, R=1, u_min=-1)
    for tolerance in (1e-3, 1e-4, 1e-5):
        single = pcls.solve(problem, solver=solver, tolerance=tolerance, dtype=np.float32)
        double = pcls.solve(problem, solver=solver, tolerance=tolerance)
        assert (single.status, single.cost) == (double.status, double.cost)


def test_a_sparse_exact_fit_with_degenerate_bounds_is_solved_by_the_sparse_solver(rng):
    """Every multiplier is zero, although nine in ten bounds are active."""
    offsets = np.arange(-10, 11)
    blur = scipy.sparse.diags(np.exp(-np.square(offsets / 2.5)), offsets, (1000, 1000), "csr")
    spikes = rng.random(1000) * (rng.random(1000) < 0.1)
    solution = solve_large(pcls.CLSProblem(blur, blur @ spikes, z_min=0))
    np.testing.assert_allclose(solution.z, spikes, atol=1e-10)

"""The kernels of QR-MPC, Givens QR, the Riccati recursion and ADMM, against plain references."""

import numba
import numpy as np
import pytest
import scipy.linalg
from helpers import dynamics, random_mpc, seeds, sizes
from hypothesis import given
from numpy.testing import assert_allclose

import pcls
from pcls._kernels import admm, qr_mpc, qr_sweep
from pcls._kernels.givens import givens_qr
from pcls._kernels.lq_gains import riccati


def assert_is_qr_factorization(Q, R, M, tolerance=1e-12):
    assert np.abs(Q @ R - M).max() <= tolerance * np.abs(M).max()
    assert np.abs(Q.T @ Q - np.eye(len(Q))).max() <= tolerance
    assert not np.tril(R, -1).any()


@given(seeds, sizes)
def test_qr_mpc_matches_lapack_up_to_signs(seed, size):
    nx, nu, _ = size
    C, _ = dynamics(random_mpc(np.random.default_rng(seed), *size, radius=1.2))
    Q, R = pcls.qr_mpc(C, nx, nu)
    assert_is_qr_factorization(Q, R, C.T)

    lapack_R = scipy.linalg.qr(C.T)[1][: len(C)]
    signs = np.sign(lapack_R.diagonal())
    assert_allclose(R[: len(C)], lapack_R * signs[:, None], atol=1e-11)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-12), (np.float32, 3e-5)])
def test_qr_mpc_is_accurate_at_the_papers_size_and_leaves_c_unchanged(rng, dtype, tolerance):
    C, _ = dynamics(random_mpc(rng, 5, 3, 40, radius=1.25))
    C = C.astype(dtype)
    original = C.copy()
    Q, R = pcls.qr_mpc(C, 5, 3)
    assert Q.dtype == R.dtype == dtype
    assert np.array_equal(C, original)
    assert_is_qr_factorization(Q, R, C.T, tolerance)


@given(seeds, sizes)
def test_qr_mpc_handles_the_signed_swaps_of_a_model_with_zeros(seed, size):
    rng = np.random.default_rng(seed)
    nx, nu, horizon = size
    A = rng.integers(-1, 2, (horizon, nx, nx))
    B = rng.integers(-1, 2, (horizon, nx, nu))
    C, _ = dynamics(random_mpc(rng, *size, A=A, B=B))
    Q, R = pcls.qr_mpc(C.astype(int).tolist(), nx, nu)
    assert_is_qr_factorization(Q, R, C.T)


@pytest.mark.parametrize(
    ("dtype", "scale"),
    [(np.float64, 1e250), (np.float64, 1e-250), (np.float32, 1e30), (np.float32, 1e-30)],
)
def test_rotations_neither_overflow_nor_underflow(rng, dtype, scale):
    C, _ = dynamics(random_mpc(rng))
    C = (scale * C).astype(dtype)
    Q, R = pcls.qr_mpc(C, 4, 2)
    assert_is_qr_factorization(Q, R, C.T, 300 * np.finfo(dtype).eps)


def test_qr_mpc_rejects_a_matrix_of_the_wrong_shape(rng):
    C, _ = dynamics(random_mpc(rng))
    with pytest.raises(ValueError, match="With nx = 3 and nu = 2"):
        pcls.qr_mpc(C, 3, 2)


@pytest.mark.parametrize(
    ("position", "value", "message"),
    [((0, -1), 1, "Row 0 of C"), ((-1, 0), 1, "Row 23"), ((1, 1), np.nan, "NaN")],
)
def test_qr_mpc_rejects_entries_outside_the_band_or_not_finite(rng, position, value, message):
    C, _ = dynamics(random_mpc(rng))
    C[position] = value
    with pytest.raises(ValueError, match=message):
        pcls.qr_mpc(C, 4, 2)


@pytest.mark.parametrize("skip_zeros", [False, True])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-12), (np.float32, 1e-5)])
def test_givens_qr_factorizes_any_tall_matrix(rng, skip_zeros, dtype, tolerance):
    for rows, columns in [(1, 1), (7, 7), (37, 20)]:
        M = rng.normal(size=(rows, columns))
        M[rng.random(M.shape) >= 0.7] = 0
        M = (M + np.eye(rows, columns)).astype(dtype)
        if columns > 1:
            M[:, columns // 2] = 0

        R = M.copy()
        Qt = givens_qr(R, skip_zeros)
        assert_is_qr_factorization(Qt.T, R, M, tolerance)


def test_the_riccati_recursion_converges_to_the_algebraic_solution(rng):
    problem = random_mpc(rng, horizon=200, radius=1.2, varying=False)
    gains, P = riccati(problem.A, problem.B, problem.Q, problem.R)

    A = problem.A[0]
    B = problem.B[0]
    R = problem.R[0]
    X = scipy.linalg.solve_discrete_are(A, B, problem.Q[0], R)
    assert_allclose(P[0], X, rtol=1e-9)
    assert_allclose(gains[0], -np.linalg.solve(R + B.T @ X @ B, B.T @ X @ A), rtol=1e-9)


@pytest.mark.parametrize("inverted", [False, True])
@pytest.mark.parametrize(("m", "n"), [(0, 3), (5, 1), (43, 21), (70, 150)])
def test_admm_follows_the_equations_of_example_v_2(rng, inverted, m, n):
    A = rng.normal(size=(n + 5, n))
    b = rng.normal(size=n + 5)
    G = rng.normal(size=(m, n))
    g = 0.1 * rng.normal(size=m)
    # Each row of G ends in zeros, which the packed products skip.
    last_nonzero = rng.integers(n, size=(m, 1))
    G[np.arange(n) > last_nonzero] = 0
    rho = 2.0
    alpha = 1.5
    iterations = 7

    M = A.T @ A + rho * G.T @ G
    h = np.zeros(m)
    w = np.zeros(m)
    for _ in range(iterations):
        s = np.linalg.solve(M, A.T @ b - rho * G.T @ (h + w - g))
        new_h = np.maximum((1 - alpha) * h - alpha * (G @ s - g) - w, 0)
        w = w + alpha * (G @ s + new_h - g) + (1 - alpha) * (new_h - h)
        h = new_h

    factor = np.linalg.inv(M) if inverted else np.linalg.cholesky(M).T.copy()
    from_origin = False
    kernel_s, kernel_w = admm.iterate(
        factor, inverted, A.T @ b, G, g, rho, alpha, iterations, from_origin
    )
    assert_allclose(kernel_s, s, atol=1e-10)
    assert_allclose(kernel_w, w, atol=1e-10)


def test_float32_kernels_do_no_arithmetic_in_float64():
    vector = np.ones(2, np.float32)
    matrix = np.ones((2, 2), np.float32)
    matrices = np.ones((2, 2, 2), np.float32)
    calls = {
        qr_mpc.factorize: (np.ones((2, 1), np.float32), 1, 1),
        qr_sweep.sweep: (matrices, matrices, matrix, vector),
        riccati: (matrices, matrices, matrices, matrices),
        admm.iterate: (matrix, False, vector, matrix, vector, 1.0, 1.0, 1, False),
    }
    operations = ("= fadd", "= fsub", "= fmul", "= fdiv", "llvm.sqrt")
    for kernel, arguments in calls.items():
        kernel(*arguments)

        # Read the LLVM code from the library, since inspect_llvm shows none for a cached kernel.
        signature = tuple(map(numba.typeof, arguments))
        library = kernel.overloads[signature].library
        lines = str(library._get_module_for_linking()).splitlines()

        arithmetic = [line for line in lines if any(name in line for name in operations)]
        assert arithmetic
        assert [line for line in arithmetic if "double" in line] == []

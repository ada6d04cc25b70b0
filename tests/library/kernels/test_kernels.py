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


def check_qr(Q, R, M, tolerance=1e-12):
    assert np.abs(Q @ R - M).max() <= tolerance * np.abs(M).max()
    assert np.abs(Q.T @ Q - np.eye(len(Q))).max() <= tolerance
    assert not np.tril(R, -1).any()


@given(seeds, sizes)
def test_qr_mpc_is_lapacks_qr_up_to_signs(seed, size):
    C, _ = dynamics(random_mpc(np.random.default_rng(seed), *size, radius=1.2))
    Q, R = pcls.qr_mpc(C, *size[:2])
    check_qr(Q, R, C.T)
    reference = scipy.linalg.qr(C.T)[1][: len(C)]
    assert_allclose(R[: len(C)], reference * np.sign(reference.diagonal())[:, None], atol=1e-11)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-12), (np.float32, 3e-5)])
def test_qr_mpc_at_the_papers_size(rng, dtype, tolerance):
    C = dynamics(random_mpc(rng, 5, 3, 40, radius=1.25))[0].astype(dtype)
    before = C.copy()
    Q, R = pcls.qr_mpc(C, 5, 3)
    assert Q.dtype == R.dtype == dtype
    assert np.array_equal(C, before)
    check_qr(Q, R, C.T, tolerance)


@given(seeds, sizes)
def test_qr_mpc_swaps_where_the_model_has_zeros(seed, size):
    rng = np.random.default_rng(seed)
    (nx, nu, T) = size
    A = rng.integers(-1, 2, (T, nx, nx))
    B = rng.integers(-1, 2, (T, nx, nu))
    C, _ = dynamics(random_mpc(rng, *size, A=A, B=B))
    check_qr(*pcls.qr_mpc(C.astype(int).tolist(), nx, nu), C.T)


@pytest.mark.parametrize(
    ("dtype", "scale"),
    [(np.float64, 1e250), (np.float64, 1e-250), (np.float32, 1e30), (np.float32, 1e-30)],
)
def test_rotations_neither_overflow_nor_underflow(rng, dtype, scale):
    C = (scale * dynamics(random_mpc(rng))[0]).astype(dtype)
    check_qr(*pcls.qr_mpc(C, 4, 2), C.T, 300 * np.finfo(dtype).eps)


def test_qr_mpc_refuses_other_matrices(rng):
    C, _ = dynamics(random_mpc(rng))
    with pytest.raises(ValueError, match="With nx = 3 and nu = 2"):
        pcls.qr_mpc(C, 3, 2)
    for place, value, message in [
        ((0, -1), 1, "Row 0 of C"),
        ((-1, 0), 1, "Row 23"),
        ((1, 1), np.nan, "NaN"),
    ]:
        spoilt = C.copy()
        spoilt[place] = value
        with pytest.raises(ValueError, match=message):
            pcls.qr_mpc(spoilt, 4, 2)


@pytest.mark.parametrize("skip_zeros", [False, True])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-12), (np.float32, 1e-5)])
def test_givens_factorizes_any_tall_matrix(rng, skip_zeros, dtype, tolerance):
    for shape in [(1, 1), (7, 7), (37, 20)]:
        M = (rng.normal(size=shape) * (rng.random(shape) < 0.7) + np.eye(*shape)).astype(dtype)
        M[:, shape[1] // 2] *= shape[1] == 1
        R = M.copy()
        check_qr(givens_qr(R, skip_zeros).T, R, M, tolerance)


def test_riccati_converges_to_the_algebraic_solution(rng):
    p = random_mpc(rng, horizon=200, radius=1.2, varying=False)
    gains, P = riccati(p.A, p.B, p.Q, p.R)
    A = p.A[0]
    B = p.B[0]
    X = scipy.linalg.solve_discrete_are(p.A[0], p.B[0], p.Q[0], p.R[0])
    assert_allclose(P[0], X, rtol=1e-9)
    assert_allclose(gains[0], -np.linalg.solve(p.R[0] + B.T @ X @ B, B.T @ X @ A), rtol=1e-9)


@pytest.mark.parametrize("inverted", [False, True])
@pytest.mark.parametrize(("m", "n"), [(0, 3), (5, 1), (43, 21), (70, 150)])
def test_admm_follows_the_papers_equations(rng, inverted, m, n):
    A = rng.normal(size=(n + 5, n))
    b = rng.normal(size=n + 5)
    G = rng.normal(size=(m, n))
    g = 0.1 * rng.normal(size=m)
    rho = 2.0
    alpha = 1.5
    G *= np.arange(n) <= rng.integers(n, size=(m, 1))
    M = A.T @ A + rho * G.T @ G
    h = np.zeros(m)
    w = np.zeros(m)
    for _ in range(7):
        s = np.linalg.solve(M, A.T @ b - rho * G.T @ (h + w - g))
        new = np.maximum((1 - alpha) * h - alpha * (G @ s - g) - w, 0)
        w = w + alpha * (G @ s + new - g) + (1 - alpha) * (new - h)
        h = new
    factor = np.linalg.inv(M) if inverted else np.linalg.cholesky(M).T.copy()
    actual = admm.iterate(factor, inverted, A.T @ b, G, g, rho, alpha, 7, False)
    assert_allclose(actual[0], s, atol=1e-10)
    assert_allclose(actual[1], w, atol=1e-10)


def test_float32_kernels_do_no_arithmetic_in_float64():
    one, two, three = (np.ones((2,) * rank, np.float32) for rank in (1, 2, 3))
    calls = {
        qr_mpc.factorize: (np.ones((2, 1), np.float32), 1, 1),
        qr_sweep.sweep: (three, three, two, one),
        riccati: (three,) * 4,
        admm.iterate: (two, False, one, two, one, 1.0, 1.0, 1, False),
    }
    for kernel, arguments in calls.items():
        kernel(*arguments)
        signature = tuple(map(numba.typeof, arguments))
        library = kernel.overloads[signature].library  # Numba shows no code that it has cached
        lines = str(library._get_module_for_linking()).splitlines()
        operations = ("= fadd", "= fsub", "= fmul", "= fdiv", "llvm.sqrt")
        arithmetic = [line for line in lines if any(word in line for word in operations)]
        assert arithmetic
        assert [line for line in arithmetic if "double" in line] == []

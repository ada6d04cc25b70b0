"""The Riccati recursion and ADMM against plain references, and the kernels' precision."""

import numba
import numpy as np
import pytest
import scipy.linalg
from helpers import random_mpc
from numpy.testing import assert_allclose

from pcls._kernels import admm, qr_mpc, qr_sweep
from pcls._kernels.lq_gains import riccati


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

import numba
import numpy as np
import pytest
from helpers import random_mpc

import pcls
from pcls.solvers.admm import solve_admm

ITERATIONS = 2000
GROUP = f"{ITERATIONS} float32 ADMM iterations, (5, 3), T = 40"


@pytest.fixture
def problem(rng):
    return random_mpc(rng, 5, 3, 40, u_min=-0.3, u_max=0.3, x_max=[9, 9, 9, 9, None])


@pytest.mark.parametrize("linear_solve", ["inverse", "cholesky"])
def test_iterations_with_their_set_up(timed, problem, linear_solve):
    c = pcls.condense(problem, "qr_mpc", np.float32)
    options = {"iterations": ITERATIONS, "linear_solve": linear_solve}
    s = timed(GROUP, lambda: solve_admm(c.stacked, **options)).point
    np.testing.assert_allclose(c.basis @ s + c.offset, pcls.solve(problem).z, atol=1e-3)


@numba.njit
def products(G, inverse, gap, right, s, Gs):
    """Call sgemv from compiled code, so that Python's overhead does not slow the baseline."""
    for _ in range(ITERATIONS):
        np.dot(gap, G, right)
        np.dot(inverse, right, s)
        np.dot(G, s, Gs)
    return Gs


def test_the_three_products_by_sgemv(timed, problem):
    c = pcls.condense(problem, "qr_mpc", np.float32)
    inverse = np.linalg.inv(c.hessian + c.G.T @ c.G)
    outputs = inverse[0].copy(), inverse[0].copy(), c.g.copy()
    result = timed(GROUP, lambda: products(c.G, inverse, c.g, *outputs))
    np.testing.assert_allclose(result, c.G @ inverse @ c.G.T @ c.g, atol=1e-3)

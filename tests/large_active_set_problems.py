"""Problems with very many active constraints, and Clarabel as their independent solver."""

import clarabel
import numpy as np
import scipy.sparse
from scipy.sparse import csc_array, csr_array, diags_array, eye_array

import pcls


def bang_bang(horizon, inputs, **changes):
    """Return an MPC problem of double integrators, in which nearly every input is saturated."""
    dt = 10 / horizon
    A = np.kron(np.eye(inputs), [[1, dt], [0, 1]])
    B = np.kron(np.eye(inputs), [[dt * dt / 2], [dt]])
    arguments = {
        "x0": np.kron(np.linspace(1, 0.8, inputs), [15, 0]),
        "Q": [1, 0.01] * inputs,
        "R": 1e-4,
        "u_min": -1,
        "u_max": 1,
    }
    return pcls.MPCProblem(A, B, horizon=horizon, **arguments | changes)


def differences(size, order=1):
    """Return the sparse matrix of the finite differences of a vector."""
    matrix = eye_array(size, format="csr")
    for _ in range(order):
        matrix = matrix[1:] - matrix[:-1]
    return matrix


SPARSE = ("rising", "deblurring", "portfolio", "scattered")
"""The kinds of problem that `sparse_arguments` makes."""


def sparse_arguments(kind, size, rng):
    """Return the arguments of a sparse `CLSProblem` with `size` variables."""
    t = np.linspace(0, 1, size)
    noisy = np.tanh(8 * (t - 0.5)) + 0.2 * np.sin(40 * t) + 0.1 * rng.normal(size=size)

    if kind == "rising":  # Smoothing under a monotonicity constraint.
        A = scipy.sparse.vstack([eye_array(size), 3 * differences(size, 2)])
        return {"A": A, "b": np.pad(noisy, (0, size - 2)), "G": -differences(size), "g": 0}

    if kind == "deblurring":  # Nonnegative deconvolution of a few spikes.
        taps = np.exp(-(np.arange(-4.0, 5) ** 2) / 4)
        A = diags_array(taps, offsets=range(-4, 5), shape=(size, size))
        spikes = rng.random(size) < 0.1
        b = A @ spikes + 0.05 * rng.normal(size=size)
        return {"A": A, "b": b, "G": -eye_array(size), "g": 0}

    if kind == "portfolio":  # The five risk factors and the budget are full rows.
        factors = rng.normal(size=(5, size))
        A = scipy.sparse.vstack([factors, diags_array(rng.uniform(1, 3, size))])
        b = np.pad(0.05 * rng.normal(size=size), (5, 0))
        return {"A": A, "b": b, "C": np.ones(size), "e": 1, "z_min": 0, "z_max": 0.02}

    assert kind == "scattered"
    b = 3 * rng.normal(size=2 * size)
    G = _random_band(size, rng)[::2]
    A = _random_band(size, rng)
    return {"A": A, "b": b, "G": G, "g": rng.random(size)}


def _random_band(size, rng):
    """Return a matrix of ``2 * size`` rows, each with four random entries near the diagonal."""
    rows = np.arange(2 * size).repeat(4)
    columns = (rows // 2 + rng.integers(30, size=len(rows))) % size
    return csr_array((rng.normal(size=len(rows)), (rows, columns)))


def clarabel_call(form, tolerance=1e-8):
    """Return a function that solves a stacked problem with Clarabel.

    The residuals of the full rows of A become further variables, to keep the Hessian sparse.
    """
    form = form.with_slack_variables()
    A = csr_array(form.A)
    is_full = np.diff(A.indptr) > max(A.shape[1] / 4, 100)
    n_full = int(is_full.sum())
    full_rows = A[np.flatnonzero(is_full)]
    sparse_rows = A[np.flatnonzero(~is_full)]

    hessian = scipy.sparse.block_diag([sparse_rows.T @ sparse_rows, eye_array(n_full)])
    P = scipy.sparse.triu(hessian, format="csc")
    q = np.pad(-form.b[~is_full] @ sparse_rows, (0, n_full))
    blocks = [[full_rows, -eye_array(n_full)], [csr_array(form.C), None], [csr_array(form.G), None]]
    constraints = csc_array(scipy.sparse.block_array(blocks))
    right_side = np.concatenate([form.b[is_full], form.e, form.g])
    cones = [clarabel.ZeroConeT(n_full + len(form.e)), clarabel.NonnegativeConeT(len(form.g))]

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.tol_gap_abs = tolerance
    settings.tol_gap_rel = tolerance
    settings.tol_feas = tolerance
    return lambda: clarabel.DefaultSolver(P, q, constraints, right_side, cones, settings).solve()


def least_cost(problem):
    """Return the optimal cost according to Clarabel, or None if it finds the problem infeasible."""
    form = problem.stacked.with_slack_variables()
    result = clarabel_call(form, 1e-11)()
    if "Infeasible" in str(result.status):
        return None
    return form.cost(np.array(result.x)[: form.A.shape[1]])


def assert_optimal(problem, solution, cost_tolerance=1e-7):
    """Check the cost against Clarabel's, and the KKT conditions on the problem's matrices."""
    assert solution.status == "optimal", solution.message
    assert abs(solution.cost - least_cost(problem)) <= cost_tolerance * solution.cost

    # Primal feasibility.
    form = problem.stacked.with_slack_variables()
    point = np.append(solution.z, solution.slack)
    slack = form.g - form.G @ point
    scale = 1 + np.abs(point).max()
    assert slack.min() >= -1e-9 * scale
    assert np.abs(form.C @ point - form.e).max(initial=0) <= 1e-9 * scale

    # Dual feasibility and complementarity.
    assert solution.multipliers.min() >= 0
    assert solution.multipliers @ np.abs(slack) <= 1e-7 * solution.cost

    # Stationarity. A solution does not report the multipliers of equalities.
    if len(form.e) == 0:
        gradient = (form.A @ point - form.b) @ form.A
        dual_residual = gradient + solution.multipliers @ form.G
        assert np.abs(dual_residual).max() <= 1e-7 * np.abs(gradient).max()

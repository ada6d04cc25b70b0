"""Problems with very many active limits, and Clarabel as their independent solver."""

import clarabel
import numpy as np
import scipy.sparse
from scipy.sparse import csc_array, diags_array, eye_array

import pcls


def bang_bang(horizon, inputs, **changes):
    """Double integrators on which nearly every input bound is active."""
    h = 10 / horizon
    each = np.eye(inputs)
    arguments = {
        "x0": np.kron(np.linspace(1, 0.8, inputs), [15, 0]),
        "Q": [1, 0.01] * inputs,
        "R": 1e-4,
        "u_min": -1,
        "u_max": 1,
    }
    A = np.kron(each, [[1, h], [0, 1]])
    B = np.kron(each, [[h * h / 2], [h]])
    return pcls.MPCProblem(A, B, horizon=horizon, **arguments | changes)


def differences(size, order=1):
    rows = eye_array(size, format="csr")
    for _ in range(order):
        rows = rows[1:] - rows[:-1]
    return rows


def sparse_arguments(kind, size, rng):
    """Give the arguments of a sparse `CLSProblem`."""
    t = np.linspace(0, 1, size)
    noisy = np.tanh(8 * (t - 0.5)) + 0.2 * np.sin(40 * t) + 0.1 * rng.normal(size=size)
    if kind == "rising":  # smoothing under a shape constraint
        A = scipy.sparse.vstack([eye_array(size), 3 * differences(size, 2)])
        return {"A": A, "b": np.pad(noisy, (0, size - 2)), "G": -differences(size), "g": 0}
    if kind == "deblurring":
        taps = np.exp(-(np.arange(-4.0, 5) ** 2) / 4)
        A = diags_array(taps, offsets=range(-4, 5), shape=(size, size))
        b = A @ (rng.random(size) < 0.1) + 0.05 * rng.normal(size=size)
        return {"A": A, "b": b, "G": -eye_array(size), "g": 0}
    if kind == "portfolio":  # five factors and a budget, which are full rows
        A = scipy.sparse.vstack([rng.normal(size=(5, size)), diags_array(rng.uniform(1, 3, size))])
        b = np.pad(0.05 * rng.normal(size=size), (5, 0))
        return {"A": A, "b": b, "C": np.ones(size), "e": 1, "z_min": 0, "z_max": 0.02}
    assert kind == "scattered"  # a band with random entries
    row = np.arange(2 * size).repeat(4)

    def band():
        column = (row // 2 + rng.integers(30, size=len(row))) % size
        return scipy.sparse.csr_array((rng.normal(size=len(row)), (row, column)))

    b = 3 * rng.normal(size=2 * size)
    G = band()[::2]
    return {"A": band(), "b": b, "G": G, "g": rng.random(size)}


SPARSE = ("rising", "deblurring", "portfolio", "scattered")


def clarabel_call(form, tolerance=1e-8):
    """Give a call that solves a stacked problem. The residuals of full rows are variables too."""
    form = form.with_slack_variables()
    A, C, G = (scipy.sparse.csr_array(M) for M in (form.A, form.C, form.G))
    size = A.shape[1]
    full = np.diff(A.indptr) > max(size / 4, 100)
    light = A[np.flatnonzero(~full)]
    count = int(full.sum())
    P = scipy.sparse.triu(
        scipy.sparse.block_diag([light.T @ light, eye_array(count)]), format="csc"
    )
    q = np.pad(-form.b[~full] @ light, (0, count))
    blocks = [[A[np.flatnonzero(full)], -eye_array(count)], [C, None], [G, None]]
    rows = csc_array(scipy.sparse.block_array(blocks))
    limits = np.concatenate([form.b[full], form.e, form.g])
    cones = [clarabel.ZeroConeT(count + len(form.e)), clarabel.NonnegativeConeT(len(form.g))]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    return lambda: clarabel.DefaultSolver(P, q, rows, limits, cones, settings).solve()


def least_cost(problem):
    """Give Clarabel's, or None if it finds the problem infeasible."""
    form = problem.stacked.with_slack_variables()
    answer = clarabel_call(form, 1e-11)()
    if "Infeasible" in str(answer.status):
        return None
    return form.cost(np.array(answer.x)[: form.A.shape[1]])


def assert_optimal(problem, solution, share=1e-7):
    """Check the cost against Clarabel's, and the limits and multipliers against the matrices."""
    assert solution.status == "optimal", solution.message
    assert abs(solution.cost - least_cost(problem)) <= share * solution.cost
    form = problem.stacked.with_slack_variables()
    point = np.append(solution.z, solution.slack)
    room = form.g - form.G @ point
    size = 1 + np.abs(point).max()
    assert room.min() >= -1e-9 * size
    assert np.abs(form.C @ point - form.e).max(initial=0) <= 1e-9 * size
    assert solution.multipliers.min() >= 0
    assert solution.multipliers @ np.abs(room) <= 1e-7 * solution.cost
    if len(form.e) == 0:
        forces = (form.A @ point - form.b) @ form.A
        assert np.abs(forces + solution.multipliers @ form.G).max() <= 1e-7 * np.abs(forces).max()

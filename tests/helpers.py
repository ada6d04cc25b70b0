"""Random problems, and references that share no code with the library."""

from pathlib import Path

import numpy as np
from hypothesis import strategies as st

import pcls

ROOT = Path(__file__).parents[1]
METHODS = ["standard", "lq", "qr", "qr_mpc", "qr_sweep"]
ORTHONORMAL = ["qr", "qr_mpc", "qr_sweep"]

seeds = st.integers(0, 2**32 - 1)
sizes = st.tuples(st.integers(1, 6), st.integers(1, 5), st.integers(1, 9))


def random_mpc(rng, nx=4, nu=2, horizon=6, radius=0.9, varying=True, **changes):
    """A well-conditioned problem with an affine term, and by default a time-varying model."""
    steps = (horizon,) if varying else ()
    rotation = np.linalg.qr(rng.normal(size=(*steps, nx, nx))).Q
    roots = rng.normal(size=(nx, nx)), rng.normal(size=(nu, nu))
    arguments = {
        "A": radius * rotation,
        "B": rng.normal(size=(*steps, nx, nu)),
        "affine": 0.1 * rng.normal(size=(horizon, nx)),
        "horizon": horizon,
        "x0": rng.normal(size=nx),
        "Q": roots[0].T @ roots[0] + np.eye(nx),
        "R": roots[1].T @ roots[1] + np.eye(nu),
        "x_ref": rng.normal(size=(horizon, nx)),
        "u_ref": rng.normal(size=nu),
    }
    return pcls.MPCProblem(**(arguments | changes))


def dynamics(problem):
    """C and e, written out block by block."""
    nx = problem.nx
    nu = problem.nu
    T = problem.horizon
    C = np.zeros((T * nx, T * (nx + nu)))
    e = -problem.affine.copy()
    e[0] -= problem.A[0] @ problem.x0
    for k in range(T):
        rows = slice(k * nx, (k + 1) * nx)
        column = k * (nx + nu)
        C[rows, column : column + nu + nx] = np.hstack([problem.B[k], -np.eye(nx)])
        if k:
            C[rows, column - nx : column] = problem.A[k]
    return C, e.ravel()


def rollout(problem, u):
    """The states that follow the inputs u."""
    states = [problem.x0]
    for A, B, affine, move in zip(problem.A, problem.B, problem.affine, u, strict=True):
        states.append(A @ states[-1] + B @ move + affine)
    return np.array(states[1:])


def stage_variables(problem, u):
    x = rollout(problem, u)
    du = np.diff(u, axis=0, prepend=problem.u_prev[None])
    return {"u": u, "du": du, "x": x, "y": np.einsum("kij,kj->ki", problem.C, x)}


def cost(problem, u):
    """The cost of the inputs u as the docstring of MPCProblem defines it."""
    s = stage_variables(problem, u)
    terms = [
        (problem.Q, s["x"] - problem.x_ref),
        (problem.Qy, s["y"] - problem.y_ref),
        (problem.R, u - problem.u_ref),
        (problem.R_delta, s["du"]),
    ]
    total = sum(np.einsum("ki,kij,kj->", v, W, v) for W, v in terms)
    for name, weight in problem.soft.items():
        low = getattr(problem, f"{name}_min")
        high = getattr(problem, f"{name}_max")
        violation = np.maximum(0, np.maximum(low - s[name], s[name] - high))
        total += (np.where(np.isfinite(weight), weight, 0) * violation**2).sum()
    return total / 2


def kkt_solution(A, b, C, e):
    """The optimum without inequalities, from the KKT system."""
    system = np.block([[A.T @ A, C.T], [C, np.zeros((len(C), len(C)))]])
    return np.linalg.solve(system, np.concatenate([A.T @ b, e]))[: A.shape[1]]


def box_family(rng, size=8, parameters=2):
    A = rng.normal(size=(size + 4, size))
    b = 3 * rng.normal(size=size + 4)
    F = 3 * rng.normal(size=(size + 4, parameters))
    G = np.vstack([np.eye(size), -np.eye(size)])
    return lambda theta: pcls.CLSProblem(A, b + F @ theta, G=G, g=np.ones(2 * size))


VECTORS = ("b", "e", "g", "z_min", "z_max")


def random_family(rng, moved=VECTORS, size=7, rows=10, **changes):
    """Some of G's rows are simple bounds, or the opposite of another; some bounds are absent."""
    G = np.vstack([rng.normal(size=(3, size)), 2 * np.eye(1, size)])
    arguments = {
        "A": rng.normal(size=(rows, size)),
        "b": 3 * rng.normal(size=rows),
        "C": rng.normal(size=(2, size)),
        "e": 0.2 * rng.normal(size=2),
        "G": np.vstack([G, -G[:2]]),
        "g": [1, np.inf, 1, 1, 0.5, 1],
        "z_min": np.append(-np.inf, -rng.uniform(0.3, 1, size - 1)),
        "z_max": rng.uniform(0.3, 1, size),
    }
    problem = pcls.CLSProblem(**arguments | changes)
    scales = {name: 3 if name == "b" else 0.25 for name in moved}
    moves = {n: s * rng.normal(size=(len(getattr(problem, n)), 3)) for n, s in scales.items()}
    return pcls.Family(problem, **moves)


def bounded_mpc(rng, changes):
    return random_mpc(rng, varying=False, horizon=8, u_min=-0.4, u_max=0.4, **changes)

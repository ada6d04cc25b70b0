"""Write an MPC problem as the sparse matrices of a constrained least-squares problem.

Every row belongs to one step k and touches only the window ``[u[k-1], x[k], u[k], x[k+1]]`` of z.
Rows are built as blocks of shape (horizon, rows, window). At k = 0 the window's first half is the
known ``[u_prev, x0]``, and moves to the right-hand side.
"""

from typing import TYPE_CHECKING

import numpy as np

from pcls._typing import FloatArray, Matrix
from pcls.problems.slacks import Slacks
from pcls.problems.stacked import Stacked, sparse
from pcls.problems.weights import square_root

if TYPE_CHECKING:
    from pcls.problems.mpc import MPCProblem


def stack(problem: "MPCProblem") -> Stacked:
    """Assemble cost, equalities and inequalities."""
    signals = _signals(problem)
    G, g, slacks = _inequalities(problem, signals)
    return Stacked(*_cost(problem, signals), *_equalities(problem, signals), G, g, slacks)


def _signals(problem: "MPCProblem") -> dict[str, FloatArray]:
    """Give u[k], du[k], x[k+1] and y[k+1] as blocks."""
    nu, width = problem.nu, problem.nu + problem.nx
    window = np.eye(2 * width)[None].repeat(problem.horizon, axis=0)
    u, x = window[:, width : width + nu], window[:, width + nu :]
    return {"u": u, "du": u - window[:, :nu], "x": x, "y": problem.C @ x}


def _rows(
    problem: "MPCProblem", blocks: FloatArray, right: FloatArray, keep: np.ndarray
) -> tuple[Matrix, FloatArray]:
    """Collect the rows that `keep` marks, step by step."""
    width = problem.nu + problem.nx
    steps = np.nonzero(keep)[0]
    rows, right = blocks[keep], right[keep]
    first = np.count_nonzero(keep[0])
    right[:first] -= rows[:first, :width] @ np.concatenate([problem.u_prev, problem.x0])
    rows[:first, :width] = 0
    row, column = np.nonzero(rows)
    shape = (len(rows), problem.horizon * width)
    return sparse(rows[row, column], row, column + (steps[row] - 1) * width, shape), right


def _cost(problem: "MPCProblem", signals: dict[str, FloatArray]) -> tuple[Matrix, FloatArray]:
    terms = [
        (problem.R, signals["u"], problem.u_ref),
        (problem.R_delta, signals["du"], np.zeros_like(problem.u_ref)),
        (problem.Q, signals["x"], problem.x_ref),
        (problem.Qy, signals["y"], problem.y_ref),
    ]
    roots = [(square_root(W), signal, target) for W, signal, target in terms if W.any()]
    if not roots:
        roots = [terms[0]]
    blocks = np.concatenate([root @ signal for root, signal, _ in roots], axis=1)
    right = np.concatenate(
        [(root @ target[..., None])[..., 0] for root, _, target in roots], axis=1
    )
    return _rows(problem, blocks, right, blocks.any(axis=2) | (right != 0))


def _equalities(problem: "MPCProblem", signals: dict[str, FloatArray]) -> tuple[Matrix, FloatArray]:
    """Give each step's dynamics and, after the control horizon, the rows that fix its input."""
    nx, nu, width = problem.nx, problem.nu, problem.nu + problem.nx
    tail = signals["du" if problem.input_tail == "hold" else "u"]
    blocks = np.concatenate([-signals["x"], tail], axis=1)
    blocks[:, :nx, nu:width], blocks[:, :nx, width : width + nu] = problem.A, problem.B
    right, keep = np.zeros(blocks.shape[:2]), np.ones(blocks.shape[:2], bool)
    right[:, :nx], keep[: problem.control_horizon, nx:] = -problem.affine, False
    return _rows(problem, blocks, right, keep)


def limits(problem: "MPCProblem") -> FloatArray:
    """Give each step's right-hand sides: all upper bounds on u, du, x and y, then minus the lower.

    The finite entries, in order, are the rows of ``G z <= g``.
    """
    upper = [problem.u_max, problem.du_max, problem.x_max, problem.y_max]
    lower = [problem.u_min, problem.du_min, problem.x_min, problem.y_min]
    return np.concatenate([*upper, -np.concatenate(lower, axis=1)], axis=1)


def _inequalities(
    problem: "MPCProblem", signals: dict[str, FloatArray]
) -> tuple[Matrix, FloatArray, Slacks | None]:
    """Give the bounds. Each soft signal has a slack at each step, shared by its two bounds."""
    blocks, right = np.concatenate(list(signals.values()), axis=1), limits(problem)
    bounded = np.isfinite(right)
    G, g = _rows(problem, np.concatenate([blocks, -blocks], axis=1), right, bounded)
    if not problem.soft:
        return G, g, None
    weights = np.concatenate(
        [problem.soft.get(name, np.full(rows.shape[1], np.inf)) for name, rows in signals.items()]
    )
    step, signal = np.nonzero(bounded)
    signal %= len(weights)
    soft = np.isfinite(weights[signal])
    slacks, column = np.unique((step * len(weights) + signal)[soft], return_inverse=True)
    V = np.zeros((len(g), len(slacks)))
    V[soft, column] = 1
    return G, g, Slacks(V, np.sqrt(weights[slacks % len(weights)])) if soft.any() else None

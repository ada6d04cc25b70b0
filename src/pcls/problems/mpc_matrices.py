"""Write an MPC problem as the sparse matrices of a constrained least-squares problem.

Every row belongs to one step k and touches only the window ``[u[k-1], x[k], u[k], x[k+1]]`` of z.
Rows are built as blocks of shape (horizon, rows, window). At k = 0 the window's first half is the
known ``[u_prev, x0]``.
"""

from typing import NamedTuple

import numpy as np

from pcls._typing import FloatArray, Matrix
from pcls.problems.matrices import MatrixForm, sparse
from pcls.problems.mpc_data import MPCData
from pcls.problems.slacks import Slacks
from pcls.problems.weights import square_root

Signals = dict[str, FloatArray]


class AffineRows(NamedTuple):
    """``matrix @ z + known @ [u_prev, x0]`` against `right`; `known` has only step 0's rows."""

    matrix: Matrix
    known: FloatArray
    right: FloatArray

    def at(self, problem: MPCData) -> tuple[Matrix, FloatArray]:
        """Move the known part to the right-hand side."""
        right = self.right.copy()
        right[: len(self.known)] -= self.known @ np.concatenate([problem.u_prev, problem.x0])
        return self.matrix, right


def stack(problem: MPCData) -> MatrixForm:
    """Assemble cost, equalities and inequalities."""
    blocks = stage_variable_blocks(problem)
    bounds, slacks = _inequalities(problem, blocks)
    A, b = cost(problem, blocks).at(problem)
    return MatrixForm(A, b, *equalities(problem, blocks).at(problem), *bounds.at(problem), slacks)


def stage_variable_blocks(problem: MPCData) -> Signals:
    """Give each step's signals as blocks, y without its offset."""
    nu = problem.nu
    width = problem.nu + problem.nx
    window = np.eye(width, 2 * width, width)[None].repeat(problem.horizon, axis=0)
    u = window[:, :nu]
    x = window[:, nu:]
    before = np.eye(problem.nx, 2 * width, nu)
    y = problem.C @ before + problem.D @ u if problem.has_feedthrough else problem.C @ x
    blocks: Signals = {"u": u, "du": u - np.eye(nu, 2 * width), "x": x, "y": y}
    if problem.sizes["g"]:
        blocks["g"] = problem.Gx @ before + problem.Gu @ u
    if problem.sizes["gT"]:
        blocks["gT"] = problem.GT @ x
    if problem.sizes["xT"]:
        blocks["xT"] = x
    return blocks


def assemble_rows(blocks: FloatArray, right: FloatArray, keep: np.ndarray) -> AffineRows:
    """Collect the rows that `keep` marks, step by step."""
    width = blocks.shape[2] // 2
    steps = np.nonzero(keep)[0]
    rows = blocks[keep]
    first = rows[: np.count_nonzero(keep[0]), :width]
    known = first.copy()
    first[:] = 0
    row, column = np.nonzero(rows)
    shape = (len(rows), len(blocks) * width)
    matrix = sparse(rows[row, column], row, column + (steps[row] - 1) * width, shape)
    return AffineRows(matrix, known, right[keep])


def cost_roots(problem: MPCData) -> dict[str, FloatArray]:
    """Give the square root of each signal's weight, in the order of the cost's rows."""
    weights = {"u": problem.R, "du": problem.R_delta, "x": problem.Q, "y": problem.Qy}
    return {name: square_root(W) for name, W in weights.items() if name == "u" or W.any()}


def cost(problem: MPCData, blocks: Signals) -> AffineRows:
    """Give a row for each non-zero row of the weights' square roots."""
    targets = {"u": problem.u_ref, "du": 0 * problem.u_ref, "x": problem.state_targets}
    targets["y"] = problem.y_ref - problem.y_offset
    roots = cost_roots(problem).items()
    return assemble_rows(
        np.concatenate([root @ blocks[name] for name, root in roots], axis=1),
        np.concatenate([root @ targets[name][..., None] for name, root in roots], axis=1)[..., 0],
        np.concatenate([root.any(axis=2) for _, root in roots], axis=1),
    )


def equalities(problem: MPCData, blocks: Signals) -> AffineRows:
    """Give each step's dynamics and, where its input is not free, the rows that fix it."""
    nx = problem.nx
    nu = problem.nu
    width = problem.nu + problem.nx
    tail = blocks["du" if problem.input_tail == "hold" else "u"]
    rows = np.concatenate([-blocks["x"], tail], axis=1)
    rows[:, :nx, nu:width] = problem.A
    rows[:, :nx, width : width + nu] = problem.B
    right = np.zeros(rows.shape[:2])
    keep = np.ones(rows.shape[:2], bool)
    right[:, :nx] = -problem.affine
    keep[problem.free_steps, nx:] = False
    return assemble_rows(rows, right, keep)


def stage_bounds(problem: MPCData) -> FloatArray:
    """Give each step's right-hand sides: all upper bounds of the signals, then minus the lower.

    The finite entries, in order, are the rows of ``G z <= g``.
    """
    limits = {name: problem.limits(name) for name, size in problem.sizes.items() if size}
    if "y_offset" in problem.steps:
        limits["y"] = limits["y"][0] - problem.y_offset, limits["y"][1] - problem.y_offset
    lower, upper = (np.concatenate(side, axis=1) for side in zip(*limits.values(), strict=True))
    return np.concatenate([upper, -lower], axis=1)


def soft_weights(problem: MPCData, blocks: Signals) -> FloatArray:
    """Give the weight on violating each signal's bounds; infinite for hard ones."""
    hard = {name: np.full(rows.shape[1], np.inf) for name, rows in blocks.items()}
    return np.concatenate(list((hard | problem.soft).values()))


def _inequalities(problem: MPCData, blocks: Signals) -> tuple[AffineRows, Slacks | None]:
    """Give the bounds. Each soft signal has a slack at each step, shared by its two bounds."""
    upper = np.concatenate(list(blocks.values()), axis=1)
    right = stage_bounds(problem)
    bounded = np.isfinite(right)
    rows = assemble_rows(np.concatenate([upper, -upper], axis=1), right, bounded)
    if not problem.soft:
        return rows, None
    weights = soft_weights(problem, blocks)
    step, signal = np.nonzero(bounded)
    signal %= len(weights)
    soft = np.isfinite(weights[signal])
    slacks, column = np.unique((step * len(weights) + signal)[soft], return_inverse=True)
    if not soft.any():
        return rows, None
    columns = np.zeros(len(signal), int)
    columns[soft] = column
    return rows, Slacks._by_rows(columns, 1.0 * soft, np.sqrt(weights[slacks % len(weights)]))

"""Write an MPC problem as a constrained least-squares problem in sparse matrices.

As in Section V of the paper, the variables are ``z = [u[0], x[1], ..., u[T-1], x[T]]``, the cost is
a sum of weighted squares, and the dynamics are the equality constraints.

Every row of A, C and G belongs to one step k, and touches only the *window*
``[u[k-1], x[k], u[k], x[k+1]]`` of z. So rows are first built as dense *blocks* of shape
(horizon, rows, window), and `assemble_rows` then shifts each to its place in a sparse matrix. At
k = 0 the first half of the window is ``[u_prev, x0]``, which is known and moves to the right-hand
side. (These A and C are the cost and equality matrices of `MatrixForm`. The plant's matrices are
``problem.A`` and ``problem.C``.)

Costs and bounds are on *stage variables*: the inputs u, their increments du, the states x, the
outputs y, and the left-hand sides g, gT and xT of the coupled and terminal constraints.
"""

from typing import NamedTuple

import numpy as np

from pcls._typing import FloatArray, Matrix
from pcls.problems.matrices import MatrixForm, csr_from_entries
from pcls.problems.mpc_data import MPCData
from pcls.problems.slacks import Slacks
from pcls.problems.weights import square_root

Blocks = dict[str, FloatArray]
"""For each kind of stage variable, the block that computes it from the window of each step."""


class AffineRows(NamedTuple):
    """The rows ``matrix @ z + initial @ [u_prev, x0]``, with their right-hand side.

    Only the rows of step 0 depend on the initial condition, so `initial` has only those.
    """

    matrix: Matrix
    initial: FloatArray
    right_side: FloatArray

    def right_side_at(self, problem: MPCData) -> FloatArray:
        """Return the right-hand side of ``matrix @ z`` at the problem's initial condition."""
        right_side = self.right_side.copy()
        initial_condition = np.concatenate([problem.u_prev, problem.x0])
        right_side[: len(self.initial)] -= self.initial @ initial_condition
        return right_side


def to_matrix_form(problem: MPCData) -> MatrixForm:
    """Assemble the cost, the equality constraints and the inequality constraints."""
    blocks = stage_variable_blocks(problem)
    cost = _cost_rows(problem, blocks)
    equalities = _equality_rows(problem, blocks)
    inequalities, slacks = _inequality_rows(problem, blocks)
    return MatrixForm(
        A=cost.matrix,
        b=cost.right_side_at(problem),
        C=equalities.matrix,
        e=equalities.right_side_at(problem),
        G=inequalities.matrix,
        g=inequalities.right_side_at(problem),
        slacks=slacks,
    )


def stage_variable_blocks(problem: MPCData) -> Blocks:
    """Return the block of each kind of stage variable. That of y leaves out the output offset."""
    nu = problem.nu
    nx = problem.nx
    half = nu + nx
    second_half = np.eye(half, 2 * half, half)[None].repeat(problem.horizon, axis=0)

    # Each of these selects one part of the window.
    u_previous = np.eye(nu, 2 * half)
    x = np.eye(nx, 2 * half, nu)
    u = second_half[:, :nu]
    x_next = second_half[:, nu:]

    blocks: Blocks = {"u": u, "du": u - u_previous, "x": x_next}
    if problem.has_feedthrough:
        blocks["y"] = problem.C @ x + problem.D @ u
    else:
        blocks["y"] = problem.C @ x_next
    if problem.sizes["g"]:
        blocks["g"] = problem.Gx @ x + problem.Gu @ u
    if problem.sizes["gT"]:
        blocks["gT"] = problem.GT @ x_next
    if problem.sizes["xT"]:
        blocks["xT"] = x_next
    return blocks


def join_blocks(blocks: Blocks) -> FloatArray:
    """Return one block with a row for each stage variable."""
    return np.concatenate(list(blocks.values()), axis=1)


def assemble_rows(block: FloatArray, right_side: FloatArray, keep: np.ndarray) -> AffineRows:
    """Collect the rows of a block that `keep` marks into a sparse matrix, step by step.

    `right_side` and `keep` have the shape (horizon, rows).
    """
    horizon = len(block)
    half = block.shape[2] // 2
    step_of_row = np.nonzero(keep)[0]
    kept = block[keep]

    n_initial_rows = np.count_nonzero(keep[0])
    initial = kept[:n_initial_rows, :half].copy()
    kept[:n_initial_rows, :half] = 0

    rows, window_columns = np.nonzero(kept)
    columns = window_columns + (step_of_row[rows] - 1) * half
    shape = (len(kept), horizon * half)
    matrix = csr_from_entries(kept[rows, window_columns], rows, columns, shape)
    return AffineRows(matrix, initial, right_side[keep])


def two_sided_bounds(problem: MPCData) -> tuple[FloatArray, FloatArray]:
    """Return the lower and upper bounds of the stage variables, with a row for each step.

    The output offset is subtracted from the bounds of y, since the block of y leaves it out.
    """
    bounds = {name: problem.limits(name) for name, size in problem.sizes.items() if size}
    if "y_offset" in problem.steps:
        y_min, y_max = bounds["y"]
        bounds["y"] = (y_min - problem.y_offset, y_max - problem.y_offset)

    lower_parts, upper_parts = zip(*bounds.values(), strict=True)
    return np.concatenate(lower_parts, axis=1), np.concatenate(upper_parts, axis=1)


def stage_bounds(problem: MPCData) -> FloatArray:
    """Return ``[upper, -lower]`` of the stage variables, with a row for each step.

    The finite entries, in order, belong to the rows of ``G z <= g``.
    """
    lower, upper = two_sided_bounds(problem)
    return np.concatenate([upper, -lower], axis=1)


def slack_variables(
    problem: MPCData, blocks: Blocks, is_bounded: np.ndarray
) -> tuple[np.ndarray, FloatArray]:
    """Mark the stage variables that have a slack variable, and return the penalty weights.

    A soft stage variable has one slack variable at each step at which it `is_bounded`, which its
    two bounds share. Both masks have the shape (horizon, stage variables). The slack variables are
    numbered step by step, and each costs ``1/2 weight * zeta^2``.
    """
    hard = {name: np.full(block.shape[1], np.inf) for name, block in blocks.items()}
    weights = np.concatenate(list((hard | problem.soft).values()))
    has_slack = is_bounded & np.isfinite(weights)
    _, variable = np.nonzero(has_slack)
    return has_slack, weights[variable]


def _cost_rows(problem: MPCData, blocks: Blocks) -> AffineRows:
    """Return ``A z - b``, with a row for each nonzero row of the weights' square roots."""
    weights = {"u": problem.R, "du": problem.R_delta, "x": problem.Q, "y": problem.Qy}
    references = {
        "u": problem.u_ref,
        "du": 0 * problem.u_ref,
        "x": problem.state_targets,
        "y": problem.y_ref - problem.y_offset,
    }

    rows = []
    right_sides = []
    is_nonzero = []
    for name, weight in weights.items():
        # The inputs are always included, so that there is something to concatenate.
        if name == "u" or weight.any():
            root = square_root(weight)
            rows.append(root @ blocks[name])
            right_sides.append(root @ references[name][..., None])
            is_nonzero.append(root.any(axis=2))

    return assemble_rows(
        np.concatenate(rows, axis=1),
        np.concatenate(right_sides, axis=1)[..., 0],
        keep=np.concatenate(is_nonzero, axis=1),
    )


def _equality_rows(problem: MPCData, blocks: Blocks) -> AffineRows:
    """Return ``C z = e``: each step's dynamics, and rows that fix an input that is not free."""
    nx = problem.nx
    nu = problem.nu
    half = nu + nx

    # An input that is not free is either held (du = 0) or zero (u = 0).
    fixed = blocks["du"] if problem.input_tail == "hold" else blocks["u"]
    block = np.concatenate([-blocks["x"], fixed], axis=1)

    # The first nx rows are A x[k] + B u[k] - x[k+1] = -affine.
    block[:, :nx, nu:half] = problem.A
    block[:, :nx, half : half + nu] = problem.B
    right_side = np.zeros(block.shape[:2])
    right_side[:, :nx] = -problem.affine

    keep = np.ones(block.shape[:2], bool)
    keep[problem.free_steps, nx:] = False
    return assemble_rows(block, right_side, keep)


def _inequality_rows(problem: MPCData, blocks: Blocks) -> tuple[AffineRows, Slacks | None]:
    """Return ``G z <= g``, with a row for each finite bound, and the slacks of the soft rows."""
    variables = join_blocks(blocks)
    right_side = stage_bounds(problem)
    is_finite = np.isfinite(right_side)
    rows = assemble_rows(np.concatenate([variables, -variables], axis=1), right_side, is_finite)
    if not problem.soft:
        return rows, None

    n_variables = variables.shape[1]
    is_bounded = is_finite[:, :n_variables] | is_finite[:, n_variables:]
    has_slack, weights = slack_variables(problem, blocks, is_bounded)
    if len(weights) == 0:
        return rows, None

    # Look up the slack of each row by the row's step and stage variable.
    slack_index = np.zeros(has_slack.shape, int)
    slack_index[has_slack] = np.arange(len(weights))
    step, position = np.nonzero(is_finite)
    variable = position % n_variables
    columns = slack_index[step, variable]
    entries = has_slack[step, variable].astype(float)
    return rows, Slacks._by_rows(columns, entries, np.sqrt(weights))

"""Variables that the cost does not see, since their columns of A are zero.

Any feasible value of such a variable is optimal, and an interior-point method returns a huge one if
nothing bounds it. `solve` returns the feasible values nearest to zero instead. This is an addition
to the paper.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse

from pcls._typing import FloatArray, IntArray, Matrix
from pcls.problems.cls import CLSProblem
from pcls.solvers.farkas import VIOLATION_MARGIN
from pcls.solvers.riccati.stages import Stages
from pcls.solvers.solution import Solution


def pin_isolated_variables(problem: CLSProblem, stages: Stages) -> None:
    """Fix the variables that no row of A, C or G sees, lest they make the cost singular."""
    form, _ = problem.boxed
    is_seen = _has_entry(form.A)
    if is_seen.all():
        return
    is_isolated = ~(is_seen | _has_entry(form.C) | _has_entry(form.G)) & (form.lower <= form.upper)
    isolated = np.flatnonzero(is_isolated)
    stages.bounds[:, 0, isolated] = np.clip(0, form.lower[isolated], form.upper[isolated])


def nearest_to_zero(
    problem: CLSProblem, solution: Solution, solve: Callable[[CLSProblem], Solution]
) -> Solution:
    """Return the same optimum, with the unseen variables at their least Euclidean norm.

    The other variables and the slack variables stay as they are. So do the multipliers, since all
    optima of a convex problem share them.
    """
    form, _ = problem.boxed
    is_seen = _has_entry(form.A)
    if solution.z is None or solution.slack is None or is_seen.all():
        return solution

    z = solution.z.copy()
    is_coupled = _has_entry(form.C) | _has_entry(form.G)
    isolated = ~is_seen & ~is_coupled
    z[isolated] = np.clip(0, form.lower[isolated], form.upper[isolated])

    coupled = np.flatnonzero(~is_seen & is_coupled)
    if z[coupled].any():
        hard = form.with_slack_variables()
        point = np.append(z, solution.slack)
        C, e = _constraints_on(coupled, hard.C, hard.e, point, is_equality=True)
        G, g = _constraints_on(coupled, hard.G, hard.g, point, is_equality=False)
        least_norm = CLSProblem(
            scipy.sparse.eye_array(len(coupled)),
            np.zeros(len(coupled)),
            C=C,
            e=e,
            G=G,
            g=g,
            z_min=form.lower[coupled],
            z_max=form.upper[coupled],
        )
        nearest = solve(least_norm).z
        if nearest is not None:
            z[coupled] = nearest
    return replace(solution, z=z)


def _constraints_on(
    variables: IntArray, M: Matrix, right_side: FloatArray, point: FloatArray, is_equality: bool
) -> tuple[Matrix, FloatArray]:
    """Return the constraints that remain for some variables, if the others stay at the `point`.

    Rounding errors in the others must not make them infeasible. So each right-hand side gives way a
    little to the present value of its row.
    """
    rows = np.flatnonzero(abs(M[:, variables]).sum(axis=1))
    M = M[rows]
    others = point.copy()
    others[variables] = 0
    remainder = right_side[rows] - M @ others
    margin = VIOLATION_MARGIN * (np.abs(right_side[rows]) + abs(M) @ np.abs(others))

    lowest = remainder - margin if is_equality else remainder
    present = M @ (point - others)
    return M[:, variables], present.clip(lowest, remainder + margin)


def _has_entry(M: Matrix) -> np.ndarray:
    """Mark the columns of a dense or CSR matrix that are not zero."""
    if isinstance(M, np.ndarray):
        return np.asarray(M.any(axis=0))
    return np.bincount(M.indices[M.data != 0], minlength=M.shape[1]) > 0

"""The result of a solve: a `Solution` for the user, and a `SolverResult` before it is checked."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from pcls._typing import FloatArray
from pcls.problems.matrices import MatrixForm

Status = Literal["optimal", "infeasible", "iteration_limit", "numerical_error", "invalid"]
"""How a solve ended. `Solution` describes each value."""


@dataclass(frozen=True)
class Solution:
    """The result of a solve. Unless the status is "optimal", its numbers are None.

    Attributes
    ----------
    status
        One of:

        - "optimal": the solution passed the KKT check.
        - "infeasible": the constraints were shown to contradict each other.
        - "iteration_limit": the chosen solver stopped before it was accurate enough.
        - "numerical_error": rounding errors prevented both a solution and a proof of infeasibility.
        - "invalid": theta holds a NaN or an infinity, so there is no problem to solve. Only
          `Family.solve` reports this, so that one bad instance does not stop a batch.
    message
        Why there is no optimum, and what to try.
    z
        The optimizer.
    cost
        The cost of z, including the penalty on the slack variables.
    u, x
        For an MPC problem, the inputs u[0..T-1] and the states x[1..T], with a row for each step.
    slack
        The slack variables; empty if all constraints are hard.
    multipliers
        The Lagrange multipliers, one for each finite inequality.
    cluster
        The cluster whose basis a reduction used; None if it used none.
    fallback
        Whether the result comes from a fallback: proximal regularization or PIQP after the Riccati
        solver failed, for example, or the Riccati solver after a named solver failed. The switch to
        the interior-point method for a large active set does not count.
    extrapolated
        Whether a reduction's basis was chosen for parameters outside the ranges it was trained on.

    Examples
    --------
    >>> solution = pcls.solve(pcls.CLSProblem(np.eye(2), [1, 3], z_max=2))
    >>> solution.status, round(solution.cost, 6)
    ('optimal', 0.5)
    >>> solution.z.round(6), solution.multipliers.round(6)
    (array([1., 2.]), array([0., 1.]))
    """

    status: Status
    message: str = ""
    z: FloatArray | None = None
    cost: float | None = None
    u: FloatArray | None = None
    x: FloatArray | None = None
    slack: FloatArray | None = None
    multipliers: FloatArray | None = None
    cluster: int | None = None
    fallback: bool = False
    extrapolated: bool = False


class SolverResult(NamedTuple):
    """What a solver returns for a `MatrixForm`: its own status, its point and its multipliers.

    There is a multiplier for each row of G, followed by those of any finite simple bounds.
    """

    status: Status
    point: FloatArray
    multipliers: FloatArray


Solver = Callable[[MatrixForm], SolverResult]
"""A solver with its options set."""

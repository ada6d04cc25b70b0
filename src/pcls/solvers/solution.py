"""The answer to a problem."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from pcls._typing import FloatArray

Status = Literal["optimal", "infeasible", "iteration_limit", "numerical_error"]


@dataclass(frozen=True)
class Solution:
    """A status and, only if that is "optimal", the numbers; otherwise they are None.

    Attributes
    ----------
    status
        "optimal", "infeasible", "iteration_limit" or "numerical_error".
    message
        Why there is no optimum, and what to try.
    z
        The optimizer.
    cost
        The cost of z, with that of the slacks.
    u, x
        For an MPC problem, the inputs u[0..T-1] and the states x[1..T], a row for each step.
    slack
        The slack variables; empty if all constraints are hard.
    multipliers
        One for each finite inequality.
    cluster
        The cluster whose basis a reduction used; None if it used none.
    fallback
        Whether the verdict took the slow way out: damped solves, or PIQP after a failed solve.
    extrapolated
        Whether a reduction's basis was chosen for parameters outside the ranges it was trained on.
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
    """A solver's own verdict, not yet checked, with its point and the multipliers of G."""

    status: Status
    point: FloatArray
    multipliers: FloatArray

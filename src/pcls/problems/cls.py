"""The general constrained least-squares problem."""

import numpy as np
from numpy.typing import ArrayLike

from pcls._lazy import lazy
from pcls._typing import FloatArray, IntArray
from pcls.problems import checks
from pcls.problems.slacks import Slacks
from pcls.problems.stacked import Stacked


class CLSProblem:
    """``min 1/2 |A z - b|^2`` subject to ``C z = e`` and ``G z <= g``.

    Parameters
    ----------
    A, b
        The cost. A may have any shape and rank.
    C, e
        The equalities. Redundant rows are accepted.
    G, g
        The inequalities. An infinite entry of g leaves its row out.
    slacks
        Makes some or all of the inequalities soft.
    """

    def __init__(
        self,
        A: ArrayLike,
        b: ArrayLike,
        *,
        C: ArrayLike | None = None,
        e: ArrayLike | None = None,
        G: ArrayLike | None = None,
        g: ArrayLike | None = None,
        slacks: Slacks | None = None,
    ) -> None:
        self.A = checks.matrix("A", A)
        if self.A.shape[1] == 0:
            raise ValueError("A has no columns. It needs one for each variable.")
        self.b = checks.vector("b", b, len(self.A), "row of A")
        self.C, self.e = self._constraints("C", C, "e", e, None)
        self.G, self.g = self._constraints("G", G, "g", g, np.inf)
        if slacks is not None and len(slacks.entries) != len(self.g):
            raise ValueError(f"slacks has {len(slacks.entries)} rows but G has {len(self.g)}.")
        self.slacks = slacks

    def _constraints(
        self,
        name: str,
        left: ArrayLike | None,
        right_name: str,
        right: ArrayLike | None,
        unbounded: float | None,
    ) -> tuple[FloatArray, FloatArray]:
        size = self.A.shape[1]
        if left is None and right is None:
            return np.empty((0, size)), np.empty(0)
        if left is None or right is None:
            missing = name if left is None else right_name
            raise ValueError(f"{missing} is missing. Give {name} and {right_name} together.")
        M = checks.matrix(name, left)
        if M.shape[1] != size:
            raise ValueError(
                f"{name} has {M.shape[1]} columns but A has {size}. "
                "Both need one for each variable."
            )
        return M, checks.vector(right_name, right, len(M), f"row of {name}", unbounded=unbounded)

    @lazy
    def stacked(self) -> Stacked:
        """The problem as solvers see it, without the rows that bound nothing."""
        rows = np.isfinite(self.g)
        own = self.slacks
        slacks = own and Slacks._by_rows(own.columns[rows], own.entries[rows], own.weights)
        return Stacked(self.A, self.b, self.C, self.e, self.G[rows], self.g[rows], slacks)

    def explain_conflict(self, rows: IntArray) -> str:
        """Say that these `rows` of ``stacked.G`` cannot all hold."""
        named = ", ".join(map(str, np.flatnonzero(np.isfinite(self.g))[rows]))
        together = " and the equalities" if len(self.e) else ""
        return f"No z meets rows {named} of G z <= g{together}. Slacks can make them soft."

    def __repr__(self) -> str:
        return (
            f"CLSProblem({self.A.shape[1]} variables, {len(self.e)} equalities, "
            f"{len(self.g)} inequalities)"
        )

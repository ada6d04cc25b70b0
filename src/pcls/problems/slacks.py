"""Slack variables, which make inequalities soft."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from pcls._typing import FloatArray, IntArray
from pcls._utils.lazy import lazy
from pcls.problems import validation


class Slacks:
    """Relax ``G z <= g`` to ``G z <= g + V zeta``, at the cost ``1/2 |weights * zeta|^2``.

    Parameters
    ----------
    V
        One row for each inequality and one column for each slack. A row has one positive entry,
        or none to stay hard.
    weights
        The diagonal of the paper's ``Lambda_zeta``, or one number for all. These are square roots.
    """

    def __init__(self, V: ArrayLike, weights: ArrayLike) -> None:
        V = validation.matrix("V", V)
        if (V < 0).any() or (np.count_nonzero(V, axis=1) > 1).any():
            raise ValueError("Each row of V may have one entry that is not zero, a positive one.")
        self.weights = validation.vectors("weights", weights, 1, V.shape[1], "slack")[0]
        if (self.weights <= 0).any():
            raise ValueError("The weights of slacks must be positive.")
        self.columns: IntArray = (V > 0) @ np.arange(V.shape[1])
        self.entries = V.sum(axis=1)

    @classmethod
    def _by_rows(cls, columns: IntArray, entries: FloatArray, weights: FloatArray) -> Self:
        """Make slacks from each row's entry of V and its column, since V itself can be vast."""
        slacks = cls.__new__(cls)
        slacks.columns = columns
        slacks.entries = entries
        slacks.weights = weights
        return slacks

    @lazy
    def V(self) -> FloatArray:
        """The matrix."""
        return self.entries[:, None] * (self.columns[:, None] == np.arange(len(self.weights)))

    @classmethod
    def shared(cls, inequalities: int, weight: float) -> Self:
        """Give all of a number of `inequalities` one slack, with the given `weight`."""
        return cls(np.ones((inequalities, 1)), weight)

    def grouped(self, E: ArrayLike) -> "Slacks":
        """Merge slacks by ``zeta = E zeta_new``, where each row of the binary `E` names a group.

        A group's weight is the norm of its members' weights, so the cost of a given zeta stays.
        """
        groups = validation.matrix("E", E)
        if len(groups) != len(self.weights):
            raise ValueError(f"E has {len(groups)} rows, but there are {len(self.weights)} slacks.")
        binary = np.isin(groups, (0, 1)).all()
        if not (binary and (groups.sum(axis=1) == 1).all() and groups.any(axis=0).all()):
            raise ValueError("E must be binary, with a single 1 in each row and no empty column.")
        return Slacks(self.V @ groups, np.sqrt(self.weights**2 @ groups))

"""Slack variables for soft inequalities: the paper's Section III-B, equations (14) and (15)."""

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
        It has a row for each inequality and a column for each slack variable. A row has one
        positive entry, or none if its inequality stays hard.
    weights
        The diagonal of the paper's ``Lambda_zeta``, or one number for all. These are square roots
        of the penalty weights.

    Attributes
    ----------
    entries, columns
        The non-zero entry of each row of V and its column; both are zero for a hard inequality.

    Examples
    --------
    The cost pulls z to 2, and a soft bound pulls it to 1 with the same weight.

    >>> slacks = pcls.Slacks([[1]], weights=1)
    >>> solution = pcls.solve(pcls.CLSProblem([[1]], [2], G=[[1]], g=[1], slacks=slacks))
    >>> solution.z.round(6), solution.slack.round(6)
    (array([1.5]), array([0.5]))
    """

    def __init__(self, V: ArrayLike, weights: ArrayLike) -> None:
        V = validation.matrix("V", V)
        if (V < 0).any() or (np.count_nonzero(V, axis=1) > 1).any():
            raise ValueError("Each row of V may have one entry that is not zero, a positive one.")
        self.weights = validation.vectors("weights", weights, 1, V.shape[1], "slack")[0]
        if (self.weights <= 0).any():
            raise ValueError("The weights of slacks must be positive.")

        rows, columns = np.nonzero(V)
        self.columns: IntArray = np.zeros(len(V), int)
        self.columns[rows] = columns
        self.entries = V.sum(axis=1)

    @classmethod
    def _by_rows(cls, columns: IntArray, entries: FloatArray, weights: FloatArray) -> Self:
        """Build slacks from the non-zeros of V, whose dense form can be very large."""
        slacks = cls.__new__(cls)
        slacks.columns = columns
        slacks.entries = entries
        slacks.weights = weights
        return slacks

    @lazy
    def V(self) -> FloatArray:
        """The dense matrix V."""
        is_own_column = self.columns[:, None] == np.arange(len(self.weights))
        return np.where(is_own_column, self.entries[:, None], 0.0)

    @classmethod
    def shared(cls, inequalities: int, weight: float) -> Self:
        """Soften all inequalities by a single slack variable.

        Parameters
        ----------
        inequalities
            The number of inequalities.
        weight
            The square root of the slack variable's penalty weight.

        Returns
        -------
        Slacks
            Their V is a column of ones.

        Examples
        --------
        >>> pcls.Slacks.shared(2, weight=100).V
        array([[1.], [1.]])
        """
        return cls(np.ones((inequalities, 1)), weight)

    def grouped(self, E: ArrayLike) -> "Slacks":
        """Merge slack variables by the substitution ``zeta = E zeta_new``.

        Parameters
        ----------
        E
            A binary matrix. Each row has a single 1, in the column of that slack variable's group.

        Returns
        -------
        Slacks
            One slack variable for each group. Its weight is the norm of its members' weights, so a
            given zeta costs the same as before.

        Examples
        --------
        >>> pcls.Slacks(np.eye(2), weights=[3, 4]).grouped([[1], [1]]).weights
        array([5.])
        """
        groups = validation.matrix("E", E)
        if len(groups) != len(self.weights):
            raise ValueError(f"E has {len(groups)} rows, but there are {len(self.weights)} slacks.")

        is_binary = np.isin(groups, (0, 1)).all()
        has_one_group_each = (groups.sum(axis=1) == 1).all()
        has_no_empty_group = groups.any(axis=0).all()
        if not (is_binary and has_one_group_each and has_no_empty_group):
            raise ValueError("E must be binary, with a single 1 in each row and no empty column.")
        return Slacks(self.V @ groups, np.sqrt(self.weights**2 @ groups))

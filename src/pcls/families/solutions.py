"""The answers to a family's problems."""

from dataclasses import dataclass

import numpy as np

from pcls._typing import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Solutions:
    """Arrays with a row for each theta.

    Attributes
    ----------
    z, cost
        The optimizer and its cost, with that of the slacks; NaN where the status is not "optimal".
    status
        That of a `Solution`, or "invalid" where theta holds a NaN or an infinity.
    cluster
        The cluster whose basis a reduction used; -1 if it used none.
    exact
        Whether the row was solved in all variables. With a reduction these are the rows whose
        subspace cannot meet the hard constraints; the unconstrained shortcut is not counted.
    """

    z: FloatArray
    cost: FloatArray
    status: np.ndarray
    cluster: IntArray
    exact: np.ndarray

    def __len__(self) -> int:
        return len(self.cost)

"""A family's inner point. Entrants ask for it, but its faults are the family's."""

from typing import Any

import numpy as np

import pcls
from pcls._typing import FloatArray
from pcls_bench.authoring import watch
from pcls_bench.authoring.approximation import Inside
from pcls_bench.authoring.faults import blame


class InnerFault(ValueError):
    """A family's inner point has failed, which ends the family's race."""


def watched(family: pcls.Family, owner: str, inside: Any = None) -> Inside | None:
    """Check each answer of `inside`, a function of the rows or one point, in its `owner`'s name."""
    if inside is None:
        return None

    def points(thetas: FloatArray) -> FloatArray:
        rows, size = np.array(family._data.rows(thetas), float), family._data.size
        try:
            with watch.running(owner):
                z = np.array(inside(rows) if callable(inside) else inside, float, ndmin=2)
        except Exception as error:
            raise InnerFault(f"The family's inner point failed: {blame(error)}") from error
        if z.shape not in ((1, size), (len(rows), size)) or not np.isfinite(z).all():
            raise InnerFault(
                f"The family's inner point needs {size} finite numbers, once or for each row. "
                f"For thetas of shape {rows.shape} it gave the shape {z.shape}, with "
                f"{np.count_nonzero(~np.isfinite(z))} entries missing or infinite."
            )
        return z

    return points

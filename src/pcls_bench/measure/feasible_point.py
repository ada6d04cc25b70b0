"""A family's inner point. Entrants ask for it, but its faults are the family's."""

from typing import Any

import numpy as np

import pcls
from pcls.internal import FloatArray, checked_thetas, variable_count
from pcls_bench.api import heartbeat
from pcls_bench.api.approximation import InteriorPointFunction
from pcls_bench.api.errors import describe_with_location


class FeasiblePointError(ValueError):
    """A family's inner point has failed, which ends the family's race."""


def checked_feasible_point(
    family: pcls.Family, owner: str, inside: Any = None
) -> InteriorPointFunction | None:
    """Check each answer of `inside`, a function of the rows or one point, in its `owner`'s name."""
    if inside is None:
        return None

    def points(thetas: FloatArray) -> FloatArray:
        rows = np.array(checked_thetas(family, thetas), float)
        size = variable_count(family)
        try:
            with heartbeat.running(owner):
                z = np.array(inside(rows) if callable(inside) else inside, float, ndmin=2)
        except Exception as error:
            raise FeasiblePointError(
                f"The family's inner point failed: {describe_with_location(error)}"
            ) from error
        if z.shape not in ((1, size), (len(rows), size)) or not np.isfinite(z).all():
            raise FeasiblePointError(
                f"The family's inner point needs {size} finite numbers, once or for each row. "
                f"For thetas of shape {rows.shape} it gave the shape {z.shape}, with "
                f"{np.count_nonzero(~np.isfinite(z))} entries missing or infinite."
            )
        return z

    return points

"""Attribute each failure to the code that caused it.

A method that raises becomes a failed record, and the benchmark goes on. Under the watchdog, so does
one that crashes or hangs. Two failures are not charged to a method. An OSError, such as a full
disk, is raised again by `failure_cells`. And a family's strictly feasible point is called by the
methods but supplied by the family, so its failure ends the benchmark of that family.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

import pcls
from pcls.internal import FloatArray, checked_thetas, variable_count
from pcls_bench.api import heartbeat
from pcls_bench.api.approximation import InteriorPointFunction
from pcls_bench.api.errors import describe_with_location, failure_cells
from pcls_bench.store.parquet import Row

Result = TypeVar("Result")


class FeasiblePointError(ValueError):
    """A family's strictly feasible point has failed, which ends the benchmark of that family."""


def attempt(
    name: str, work: Callable[[], Result], report: Callable[[Exception], Any] = failure_cells
) -> tuple[Result | None, Row]:
    """Run `work` on behalf of the method `name`, and catch its failure.

    The heartbeat tells the watchdog whom to blame for a crash or a hang. When the case is measured
    again, the heartbeat raises that failure here, as an ordinary exception.

    Returns the result and an empty dict, or None and the cells of the failed record. `report` makes
    these cells from the exception. By default it logs the traceback and fills the column "error".
    """
    try:
        with heartbeat.running(name):
            return work(), {}
    except FeasiblePointError:
        raise
    except Exception as error:
        return None, report(error)


def checked_feasible_point(
    family: pcls.Family, owner: str, inside: Any = None
) -> InteriorPointFunction | None:
    """Wrap a family's strictly feasible point, so that each call is checked and blamed on `owner`.

    `inside` is one point, or a function that returns one for each row of thetas. The result is None
    if there is no such point.
    """
    if inside is None:
        return None

    def feasible_points(thetas: FloatArray) -> FloatArray:
        thetas = np.array(checked_thetas(family, thetas), float)
        size = variable_count(family)
        try:
            with heartbeat.running(owner):
                points = inside(thetas) if callable(inside) else inside
                z = np.array(points, float, ndmin=2)
        except Exception as error:
            raise FeasiblePointError(
                f"The family's strictly feasible point failed: {describe_with_location(error)}"
            ) from error

        if z.shape not in ((1, size), (len(thetas), size)) or not np.isfinite(z).all():
            raise FeasiblePointError(
                f"The family's strictly feasible point needs {size} finite numbers, once or for "
                f"each instance. For thetas of shape {thetas.shape} it has the shape {z.shape}, "
                f"with {np.count_nonzero(~np.isfinite(z))} entries missing or infinite."
            )
        return z

    return feasible_points

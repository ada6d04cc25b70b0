"""Estimates of the optimum and of its active set, from which polishing starts.

An estimate comes from PIQP, from a solver that the user has named, or from `interior_point`. The
forms here are boxed and equilibrated.
"""

from typing import NamedTuple

import numpy as np

from pcls._typing import FloatArray, Matrix
from pcls.problems.matrices import MatrixForm
from pcls.solvers.piqp import run_piqp
from pcls.solvers.solution import Solver, Status


class Estimate(NamedTuple):
    """A solver's own status, its point, and the multipliers of the rows of C and of G."""

    status: Status
    z: FloatArray
    equality_multipliers: FloatArray
    inequality_multipliers: FloatArray
    working_set: np.ndarray
    """Which of the upper bounds, the lower bounds and the rows of G seem to be active."""


def estimate_by_piqp(
    form: MatrixForm, hessian: Matrix, tolerance: float, max_iterations: int
) -> Estimate:
    """Run PIQP, given the upper triangle of ``A' A``."""
    result = run_piqp(
        hessian,
        -(form.b @ form.A),
        form.C,
        form.e,
        G=form.G,
        g=form.g,
        lower=form.lower,
        upper=form.upper,
        tolerance=tolerance,
        max_iter=max_iterations,
    )
    of_rows = result.inequality_multipliers
    multipliers = np.concatenate([result.upper_multipliers, result.lower_multipliers, of_rows])
    working_set = multipliers > inequality_slacks(form, result.z)
    return Estimate(result.status, result.z, result.equality_multipliers, of_rows, working_set)


def estimate_by_named_solver(form: MatrixForm, solver: Solver) -> Estimate:
    """Run a named solver. It reports no multipliers of equalities, so polishing must find them."""
    result = solver(form)
    of_rows, of_finite_bounds = np.split(result.multipliers, [len(form.g)])
    of_bounds = np.zeros(2 * len(form.lower))
    of_bounds[np.isfinite(np.concatenate([form.upper, form.lower]))] = of_finite_bounds
    working_set = np.concatenate([of_bounds, of_rows]) > inequality_slacks(form, result.point)
    return Estimate(result.status, result.point, np.zeros(len(form.e)), of_rows, working_set)


def inequality_slacks(form: MatrixForm, z: FloatArray) -> FloatArray:
    """Return the slack of each inequality, in the order of a working set."""
    return np.concatenate([form.upper - z, z - form.lower, form.g - form.G @ z])

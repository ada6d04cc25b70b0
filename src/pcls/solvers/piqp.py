"""Solve a problem in its sparse matrices with PIQP, a proximal interior-point solver.

Its proximal terms let it cope with a singular cost. So it is a fallback of the Riccati solver, and
the core of `pcls.solvers.sparse`. This is an addition to the paper.

The benchmarks call PIQP through their own adapters, in `pcls_bench.adapters`.
"""

from typing import Any, NamedTuple

import numpy as np
import piqp
import scipy.sparse

from pcls._typing import FloatArray, Matrix
from pcls.problems import validation
from pcls.problems.matrices import MatrixForm
from pcls.solvers.solution import SolverResult, Status

_STATUS: dict[str, Status] = {
    "PIQP_SOLVED": "optimal",
    "PIQP_PRIMAL_INFEASIBLE": "infeasible",
    "PIQP_MAX_ITER_REACHED": "iteration_limit",
}


class PIQPResult(NamedTuple):
    """PIQP's status and its last iterate."""

    status: Status
    z: FloatArray
    equality_multipliers: FloatArray
    inequality_multipliers: FloatArray
    lower_multipliers: FloatArray
    upper_multipliers: FloatArray


def solve_piqp(form: MatrixForm, *, tolerance: float = 1e-14) -> SolverResult:
    """Solve a problem whose constraints are all hard. The result is not checked."""
    tolerance = validation.positive("tolerance", tolerance)
    form = form.with_bounds_as_rows()
    P, q, cost_scale = form.quadratic_cost()
    result = run_piqp(P, q, form.C, form.e, G=form.G, g=form.g, tolerance=tolerance)
    return SolverResult(result.status, result.z, cost_scale * result.inequality_multipliers)


def new_piqp(tolerance: float, **settings: Any) -> Any:
    """Create PIQP's sparse solver, with one `tolerance` for its residuals and its duality gap."""
    solver = piqp.SparseSolver()
    for name in ("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"):
        setattr(solver.settings, name, tolerance)
    for name, value in settings.items():
        setattr(solver.settings, name, value)
    return solver


def run_piqp(
    P: Matrix,
    q: FloatArray,
    C: Matrix,
    e: FloatArray,
    *,
    G: Matrix | None = None,
    g: FloatArray | None = None,
    lower: FloatArray | None = None,
    upper: FloatArray | None = None,
    tolerance: float,
    **settings: Any,
) -> PIQPResult:
    """Minimize ``1/2 z' P z + q' z`` subject to ``C z = e``, ``G z <= g`` and the simple bounds.

    P is the upper triangle of the Hessian.
    """
    P = _sorted_csc(P)
    C = _sorted_csc(C)
    if G is not None:
        G = _sorted_csc(G)

    solver = new_piqp(tolerance, **settings)
    solver.setup(P, q, C, e, G, None, g, lower, upper)  # The rows of G have no lower bounds.
    status = _STATUS.get(solver.solve().name, "numerical_error")

    # The solver owns the memory of its result, so the vectors are copied.
    result = solver.result
    return PIQPResult(
        status,
        z=np.array(result.x),
        equality_multipliers=np.array(result.y),
        inequality_multipliers=np.array(result.z_u),
        lower_multipliers=np.array(result.z_bl),
        upper_multipliers=np.array(result.z_bu),
    )


def _sorted_csc(M: Matrix) -> Matrix:
    """Convert a matrix to the format that PIQP reads."""
    return scipy.sparse.csc_matrix(M).sorted_indices()

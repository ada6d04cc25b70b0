"""PIQP, a proximal interior-point method on the sparse problem. A singular cost does it no harm."""

from types import SimpleNamespace
from typing import Any

import numpy as np
import piqp
import scipy.sparse

from pcls._typing import FloatArray, Matrix
from pcls.problems import validation
from pcls.problems.matrices import MatrixForm
from pcls.solvers.aside import interruptibly, sparse_work
from pcls.solvers.solution import SolverResult, Status

_STATUS: dict[str, Status] = {
    "PIQP_SOLVED": "optimal",
    "PIQP_PRIMAL_INFEASIBLE": "infeasible",
    "PIQP_MAX_ITER_REACHED": "iteration_limit",
}


def solve_piqp(program: MatrixForm, *, tolerance: float = 1e-14) -> SolverResult:
    """Solve a problem with its equalities in place."""
    tolerance = validation.positive("tolerance", tolerance)

    def work() -> SolverResult:
        hessian, gradient, C, G, scale = program.quadratic_form()
        status, result = run_piqp(
            hessian, gradient, C, program.e, G, program.g, tolerance=tolerance
        )
        return SolverResult(status, result.x, scale * result.z_u)

    return interruptibly(work, sparse_work(program))


def new_piqp(tolerance: float, **settings: Any) -> Any:
    """Create PIQP's sparse solver, with one `tolerance` for its residuals and duality gap."""
    solver = piqp.SparseSolver()
    for name in ("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"):
        setattr(solver.settings, name, tolerance)
    for name, value in settings.items():
        setattr(solver.settings, name, value)
    return solver


def run_piqp(
    hessian: Matrix,
    gradient: FloatArray,
    C: Matrix,
    e: FloatArray,
    G: Matrix | None = None,
    g: FloatArray | None = None,
    lower: FloatArray | None = None,
    upper: FloatArray | None = None,
    tolerance: float = 1e-14,
    **settings: Any,
) -> tuple[Status, Any]:
    """Solve with the Hessian's upper triangle, and give the status and a copy of the result."""
    solver = new_piqp(tolerance, **settings)
    hessian, C, G = (
        None if M is None else scipy.sparse.csc_matrix(M).sorted_indices() for M in (hessian, C, G)
    )
    solver.setup(hessian, gradient, C, e, G, None, g, lower, upper)
    status = _STATUS.get(solver.solve().name, "numerical_error")
    names = "x", "y", "z_u", "z_bl", "z_bu"
    return status, SimpleNamespace(**{n: np.array(getattr(solver.result, n)) for n in names})

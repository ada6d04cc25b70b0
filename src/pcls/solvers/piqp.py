"""PIQP, a proximal interior-point method on the sparse problem. A singular cost does it no harm."""

import numpy as np
import piqp

from pcls.problems import checks
from pcls.problems.stacked import Stacked
from pcls.solvers.outcome import Outcome, Status

_STATUS: dict[str, Status] = {
    "PIQP_SOLVED": "optimal",
    "PIQP_PRIMAL_INFEASIBLE": "infeasible",
    "PIQP_MAX_ITER_REACHED": "iteration_limit",
}


def solve_piqp(program: Stacked, *, tolerance: float = 1e-14) -> Outcome:
    """Solve a problem with its equalities in place."""
    tolerance = checks.positive("tolerance", tolerance)
    hessian, gradient, C, G, scale = program.quadratic_form()
    solver = piqp.SparseSolver()
    for name in ("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"):
        setattr(solver.settings, name, tolerance)
    solver.setup(hessian, gradient, C, program.e, G, None, program.g)
    status = _STATUS.get(solver.solve().name, "numerical_error")
    return Outcome(status, np.array(solver.result.x), scale * np.array(solver.result.z_u))

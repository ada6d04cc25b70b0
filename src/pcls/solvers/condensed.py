"""The paper's way: a dense solver on a condensed problem."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pcls._typing import FloatArray
from pcls.condensing.condensed import Condensed
from pcls.problems.matrices import MatrixForm
from pcls.solvers.daqp import solve_daqp
from pcls.solvers.solution import SolverResult


def solve_condensed(
    condensed: Condensed, run: Callable[[MatrixForm], SolverResult] = solve_daqp
) -> SolverResult:
    """Run a solver in the variables s and the slacks, and give its point as ``[z, zeta]``."""
    size = condensed.basis.shape[1]
    program = replace(condensed.stacked, G=_without_noise(condensed)).with_slack_variables()
    if not all(np.isfinite(x).all() for x in (program.A, program.b, program.G, program.g)):
        outcome = SolverResult("numerical_error", np.full(program.A.shape[1], np.nan), program.g)
    elif program.A.shape[1] == 0:
        outcome = SolverResult("optimal", np.empty(0), np.zeros(len(program.g)))
    else:
        outcome = run(program)
    z = condensed.basis @ outcome.point[:size] + condensed.offset
    return outcome._replace(point=np.concatenate([z, outcome.point[size:]], dtype=float))


def _without_noise(condensed: Condensed) -> FloatArray:
    """Zero the rows of G that hold only rounding: the basis cannot move what they bound."""
    G = condensed.G
    lengths = np.linalg.norm(condensed.basis, axis=0)
    floor = 4 * float(np.finfo(G.dtype).eps) * abs(condensed.problem.stacked.G).sum(axis=1)
    return G * (np.abs(G) > floor[:, None] * lengths).any(axis=1, keepdims=True)

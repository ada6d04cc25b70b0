"""Solve a problem whose equality constraints have been eliminated by ``z = basis @ s + offset``::

    minimize    1/2 |A s - b|^2
    subject to  G s <= g

This is the paper's approach: problem (5) in Section II-A. `pcls.condensing` computes the basis and
these matrices, and a dense solver (DAQP or ADMM) finds s.
"""

from dataclasses import replace

import numpy as np

from pcls._typing import FloatArray
from pcls.condensing.condensed import Condensed
from pcls.solvers.daqp import solve_daqp
from pcls.solvers.solution import Solver, SolverResult


def solve_condensed(condensed: Condensed, run_solver: Solver = solve_daqp) -> SolverResult:
    """Run a solver in the variables ``[s, zeta]``, and return its result in ``[z, zeta]``.

    The result is not checked. Its point is in float64, whatever the precision of the condensing.
    """
    form = replace(condensed.stacked, G=_without_noise_rows(condensed)).with_slack_variables()
    n_unknowns = form.A.shape[1]
    is_finite = all(np.isfinite(array).all() for array in (form.A, form.b, form.G, form.g))
    if not is_finite:
        result = SolverResult("numerical_error", np.full(n_unknowns, np.nan), form.g)
    elif n_unknowns == 0:
        result = SolverResult("optimal", np.empty(0), np.zeros(len(form.g)))
    else:
        result = run_solver(form)

    n_free = condensed.basis.shape[1]
    z = condensed.basis @ result.point[:n_free] + condensed.offset
    zeta = result.point[n_free:]
    return result._replace(point=np.concatenate([z, zeta], dtype=float))


def _without_noise_rows(condensed: Condensed) -> FloatArray:
    """Return the condensed G, with zeros for the rows that consist of rounding errors alone.

    Such a row bounds a quantity that the equalities fix. A solver would take its noise for a
    direction in which to move.
    """
    G = condensed.G
    column_norms = np.linalg.norm(condensed.basis, axis=0)
    row_norms = abs(condensed.problem.stacked.G).sum(axis=1)
    row_noise = 4 * float(np.finfo(G.dtype).eps) * row_norms
    is_significant = (np.abs(G) > row_noise[:, None] * column_norms).any(axis=1, keepdims=True)
    return G * is_significant  # Multiplying by the mask keeps a NaN, which the caller detects.

"""Find a Farkas certificate for a problem in sparse matrices.

All constraints are written as inequalities ``M z <= bounds``. HiGHS solves their phase-one problem,
and its multipliers are the candidate. Their combination is simply ``multipliers @ M``.
`pcls.solvers.farkas` states the lemma, and tests the candidate.
"""

import numpy as np
import scipy.sparse

from pcls._typing import FloatArray
from pcls.problems.matrices import MatrixForm
from pcls.solvers import farkas


def find_certificate(form: MatrixForm) -> FloatArray | None:
    """Return signed multipliers of ``[z, G z]`` that prove an equilibrated form infeasible.

    The multipliers of the equalities take part in the proof, but are not returned. Returns None if
    no certificate is found.
    """
    n_variables = len(form.lower)
    identity = scipy.sparse.eye_array(n_variables)
    all_rows = scipy.sparse.vstack([identity, -identity, form.G, form.C, -form.C], "csr")
    all_bounds = np.concatenate([form.upper, -form.lower, form.g, form.e, -form.e])
    finite = np.flatnonzero(all_bounds < np.inf)
    M = all_rows[finite]
    bounds = all_bounds[finite]

    inequalities = MatrixForm(form.A, form.b, C=form.C[:0], e=form.e[:0], G=M, g=bounds)
    multipliers = farkas.phase_one_multipliers(inequalities).clip(min=0)

    # After equilibration all variables have the nominal scale one, so all coefficients are
    # compared with the same magnitude.
    magnitude = (multipliers @ abs(M)).max()
    combination = farkas.Combination(multipliers @ M, farkas.CANCELLATION_TOLERANCE * magnitude)
    if not farkas.is_certificate(combination, multipliers, bounds, nominal_scale=1.0):
        return None

    all_multipliers = np.zeros(len(all_bounds))
    all_multipliers[finite] = multipliers
    ends = np.cumsum([n_variables, n_variables, len(form.g)])
    of_upper, of_lower, of_rows, _ = np.split(all_multipliers, ends)
    return np.concatenate([of_upper - of_lower, of_rows])

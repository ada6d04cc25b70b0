"""Solve a large sparse problem exactly, without forming a dense matrix::

    minimize    1/2 |A z - b|^2
    subject to  C z = e,  G z <= g,  lower <= z <= upper

The problem is equilibrated. PIQP, an interior-point solver, then identifies the active constraints,
and polishing meets those exactly. If the result fails the KKT check and PIQP's point is infeasible,
a Farkas certificate is sought. If there is neither an optimum nor a certificate, PIQP and
polishing run once more, with a tighter tolerance. These steps work with ``A' A``, which fails if
A is ill-conditioned. So the last resort is an interior-point method and polishing that use the
augmented system instead. This is an addition to the paper.
"""

from collections.abc import Iterable

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array, diags_array, eye_array

from pcls._typing import FloatArray, Matrix
from pcls.problems.matrices import MatrixForm
from pcls.solvers.farkas import VIOLATION_MARGIN
from pcls.solvers.solution import Solver, SolverResult, Status
from pcls.solvers.sparse.equilibration import equilibrate
from pcls.solvers.sparse.estimate import Estimate, estimate_by_named_solver, estimate_by_piqp
from pcls.solvers.sparse.infeasibility import find_certificate
from pcls.solvers.sparse.interior_point import estimate_by_interior_point
from pcls.solvers.sparse.polish import polish_estimate

PIQP_ATTEMPTS = ((1e-9, 120), (1e-13, 200))
"""The tolerance and the iteration limit of each run of PIQP."""


def solve_sparse(form: MatrixForm, named_solver: Solver | None = None) -> SolverResult:
    """Solve a problem whose constraints are all hard, with a `named_solver` in place of PIQP.

    The status can be trusted. An "optimal" result has passed the KKT check, and the multipliers of
    an "infeasible" one are the inequalities' part of a Farkas certificate. A failure is a
    "numerical_error", unless the named solver reached its "iteration_limit".
    """
    with np.errstate(all="ignore"):
        return _transform_and_solve(form, named_solver)


def _transform_and_solve(form: MatrixForm, named_solver: Solver | None) -> SolverResult:
    """Separate the simple bounds, equilibrate, lift and solve, and transform the result back."""
    boxed, inequality_map = form.boxed
    scaled, variable_scale, multiplier_scale = equilibrate(boxed)
    status, z, signed_multipliers = _solve_equilibrated(_lift_dense_rows(scaled), named_solver)

    n_variables = len(boxed.lower)
    if signed_multipliers is None:  # The solve failed, so no caller uses z, and it stays scaled.
        return SolverResult(status, z[:n_variables], np.zeros(len(inequality_map.factor)))

    # Leave out the variables that lifting added.
    of_bounds = signed_multipliers[:n_variables]
    of_rows = signed_multipliers[len(z) :]
    signed_multipliers = multiplier_scale * np.concatenate([of_bounds, of_rows])
    multipliers = inequality_map.multipliers(signed_multipliers)
    return SolverResult(status, variable_scale * z[:n_variables], multipliers)


def _solve_equilibrated(
    form: MatrixForm, named_solver: Solver | None
) -> tuple[Status, FloatArray, FloatArray | None]:
    """Return the status, z and, unless the solve failed, the signed multipliers of ``[z, G z]``."""
    hessian = scipy.sparse.triu(form.A.T @ form.A, format="csc")
    estimates: Iterable[Estimate]
    if named_solver is None:
        estimates = (estimate_by_piqp(form, hessian, *attempt) for attempt in PIQP_ATTEMPTS)
    else:
        estimates = [estimate_by_named_solver(form, named_solver)]

    has_sought_certificate = False
    for estimate in estimates:
        polished = polish_estimate(form, hessian, estimate)
        if polished is not None:
            return "optimal", *polished

        z = estimate.z.clip(form.lower, form.upper)
        violations = np.concatenate([form.G @ z - form.g, np.abs(form.C @ z - form.e)])
        is_feasible = violations.max(initial=0) < VIOLATION_MARGIN
        if not is_feasible and not has_sought_certificate:
            has_sought_certificate = True
            certificate = find_certificate(form)
            if certificate is not None:
                return "infeasible", np.zeros(len(z)), certificate

    if named_solver is None:
        estimate = estimate_by_interior_point(form)
    polished = polish_estimate(form, None, estimate)
    if polished is not None:
        return "optimal", *polished
    if named_solver is not None and estimate.status == "iteration_limit":
        return "iteration_limit", z, None
    return "numerical_error", z, None


def nearly_full(M: Matrix) -> np.ndarray:
    """Mark the rows of a CSR matrix that are long enough to make ``M' M`` dense."""
    return np.diff(M.indptr) > 4 * np.sqrt(M.shape[1])


def _lift_dense_rows(form: MatrixForm) -> MatrixForm:
    """Replace each nearly full row a of A by a new variable ``w = a' z``, which is appended to z.

    One such row would make the Hessian ``A' A`` dense, whereas an equality constraint keeps the KKT
    matrix sparse.
    """
    A = form.A
    G = form.G
    is_dense = nearly_full(A)
    n_lifted = np.count_nonzero(is_dense)
    if n_lifted == 0:
        return form

    identity = eye_array(n_lifted)
    unbounded = np.full(n_lifted, np.inf)
    sparse_rows = diags_array(np.where(is_dense, 0.0, 1.0)) @ A
    dense_rows = A[np.flatnonzero(is_dense)]
    return MatrixForm(
        A=scipy.sparse.block_diag([sparse_rows, identity], "csr"),
        b=np.concatenate([np.where(is_dense, 0.0, form.b), form.b[is_dense]]),
        C=scipy.sparse.block_array([[form.C, None], [dense_rows, -identity]], format="csr"),
        e=np.concatenate([form.e, np.zeros(n_lifted)]),
        G=csr_array((G.data, G.indices, G.indptr), (len(form.g), A.shape[1] + n_lifted)),
        g=form.g,
        lower=np.concatenate([form.lower, -unbounded]),
        upper=np.concatenate([form.upper, unbounded]),
    )

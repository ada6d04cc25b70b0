"""The paper's measures of accuracy."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

import pcls
from pcls.internal import FloatArray


def relative_error(z: ArrayLike, reference: ArrayLike) -> float:
    """Give ``|z - reference| / |reference|``, the paper's mu_o."""
    difference = np.subtract(z, reference, dtype=float)
    return float(np.linalg.norm(difference) / np.linalg.norm(np.asarray(reference, float)))


def scaled_violation(problem: pcls.MPCProblem, z: FloatArray) -> float:
    """Give the paper's mu_f: the worst violation, scaled by the norm of ``[row, limit]``."""
    form = problem.stacked
    z = np.asarray(z, float)
    misses = np.concatenate([np.abs(form.C @ z - form.e), form.G @ z - form.g])
    squares = [
        np.bincount(np.arange(len(limit)).repeat(np.diff(M.indptr)), M.data**2, len(limit))
        + limit**2
        for M, limit in ((form.C, form.e), (form.G, form.g))
    ]
    return float((misses / np.sqrt(np.concatenate(squares))).max(initial=0))


def _extreme_eigenvalues(H: FloatArray) -> list[float]:
    _, diagonal, beside, _, _ = lapack.dsytrd(H, lower=True, lwork=32 * len(H))
    if len(H) == 1:
        return [diagonal[0]] * 2
    return [lapack.dstebz(diagonal, beside, 3, 0, 0, i, i, 0, "E")[1][0] for i in (1, len(H))]


def hessian_condition(condensed: pcls.Condensed) -> float:
    """Give the condition number of ``A' A``; NaN if A overflowed.

    Beyond 1e6 it comes from the singular values of A, as forming the product would lose digits.
    """
    A = condensed.A.astype(float, copy=False)
    if not np.isfinite(A).all():
        return np.nan
    diagonal = np.einsum("ij,ij->j", A, A)  # its entries lie between the eigenvalues
    if diagonal.max() < min(1e6 * diagonal.min(), 1e100) and diagonal.min() > 1e-100:
        least, most = _extreme_eigenvalues(A.T @ A)
        if most < 1e6 * least:
            return float(most / least)
    values = np.linalg.svd(A, compute_uv=False)
    singular = len(A) < A.shape[1] or values[-1] == 0
    return np.inf if singular else float((values[0] / values[-1]) ** 2)

"""Deciding whether a problem suits the primal method, and filling its workspace."""

import math
from collections.abc import Mapping

import numpy as np
import scipy.linalg

from pcls._jit.arena import padded
from pcls._jit.simd import VLEN
from pcls._typing import FloatArray, Matrix
from pcls.problems.matrices import MatrixForm, to_dense
from pcls.problems.memory import require_memory
from pcls.solvers.primal.conditioning import NEARLY_SINGULAR, WELL_CONDITIONED, Gram
from pcls.solvers.primal.workspace import PrimalArena

MAX_EQUALITIES = 8
"""Each step solves a dense system of this size for the multipliers."""

MAX_GRAM_VARIABLES = 2048
"""A batch with more variables is priced from A itself, to save the memory of the Gram matrix."""

MIN_VIOLATED_SHARE = 0.2
MIN_VIOLATED_SHARE_IF_WELL_CONDITIONED = 0.05
"""If the unconstrained optimum violates a smaller share of the bounds, a family's instance is left
to the dual method. The primal method's steps are cheaper if the family is well conditioned."""

_MIN_FAMILY_VARIABLES = 24


def suits_primal_method(form: MatrixForm) -> bool:
    """Check a `boxed` form: its constraints, and whether many of its bounds are likely active.

    That is so if at least half of the variables have a bound that zero does not lie strictly
    within, or only one bound. A wide A with any bounds suits too, since the dual method needs rank.
    """
    n_rows, n_variables = form.A.shape
    if len(form.g) or form.slacks or len(form.e) > MAX_EQUALITIES or n_rows == 0:
        return False

    has_lower = form.lower > -np.inf
    has_upper = form.upper < np.inf
    if n_rows + len(form.e) < n_variables:
        likely_active = has_lower | has_upper
    else:
        likely_active = (has_lower != has_upper) | (form.lower >= 0) | (form.upper <= 0)
    return 2 * int(np.count_nonzero(likely_active)) >= n_variables


def build_workspace(form: MatrixForm, matrices: Mapping[str, Matrix]) -> PrimalArena | None:
    """Return the workspace of a `boxed` form.

    For a family, `matrices` holds the sparse F of each vector that depends on theta. It is empty
    for a single solve. The result is None for a family that is better left to the dual method.
    """
    is_family = bool(matrices)
    n_cost_rows, n = form.A.shape
    p = len(form.e)
    n_data_rows = p + n_cost_rows
    # One solve of a wide problem takes too few steps to pay for the Gram matrix.
    has_gram = n <= max(2 * n_data_rows, MAX_GRAM_VARIABLES if is_family else 0)
    capacity = padded(min(n_data_rows, n) + 1)
    require_memory(
        f"A dense problem with {n} variables and {n_data_rows} rows",
        n * (4.0 * n_data_rows + (5 * n if has_gram else 0)) + capacity**2,
        "Use fewer variables or rows.",
    )

    A = to_dense(form.A)
    weights = _equality_weights(to_dense(form.C), A)
    C = weights[:, None] * to_dense(form.C)
    columns = (np.vstack([C, A]) if p else A).T
    gram = Gram(columns) if has_gram else None
    condition = gram.condition if gram else np.inf
    is_well_conditioned = condition <= WELL_CONDITIONED
    if is_family and _dual_method_is_faster(n, p, condition):
        return None

    is_compressed = is_family and not is_well_conditioned and n_cost_rows > 2 * n + 4 * VLEN
    n_rows = p + n if is_compressed else n_data_rows
    may_decline = is_family and condition <= NEARLY_SINGULAR
    theta_map = _theta_map(matrices, weights, n_data_rows, n)
    w = PrimalArena(
        {
            "n_variables": n,
            "variables_padded": padded(n),
            "n_equalities": p,
            "equalities_padded": padded(p),
            "n_rows": n_rows,
            "rows_padded": padded(n_rows),
            "n_data_rows": n_data_rows,
            "data_rows_padded": padded(n_data_rows),
            "data_size": padded(n_data_rows) + 2 * padded(n),
            "capacity": capacity,
            "is_well_conditioned": int(is_well_conditioned),
            "q_rows_padded": 0 if is_well_conditioned else padded(n_rows),
            "n_original_columns": n if is_compressed else 0,
            "n_projections": n_rows if is_compressed else 0,
            "n_gram_rows": n if has_gram else 0,
            "n_inverse_rows": n if may_decline else 0,
            "n_map_entries": theta_map.shape[1],
            "two_vectors": 2 * VLEN,
        }
    )
    w.map_destination[:], w.map_source[:], w.map_value[:] = theta_map
    _write_vectors(w, form, weights)
    _write_columns(w, columns)
    if gram:
        _write_padded(w.gram, gram.matrix)
    if gram and may_decline:
        _write_padded(w.inverse_gram, gram.inverse())
        share = (
            MIN_VIOLATED_SHARE_IF_WELL_CONDITIONED if is_well_conditioned else MIN_VIOLATED_SHARE
        )
        w.min_violations = math.ceil(share * n)
    return w


def _dual_method_is_faster(n_variables: int, n_equalities: int, condition: float) -> bool:
    """Check whether a family is too small for the primal method, or has too few active bounds."""
    if n_variables < _MIN_FAMILY_VARIABLES:
        return condition <= NEARLY_SINGULAR
    # Then about as many bounds are active as the unconstrained optimum violates, often half.
    return n_equalities == 0 and condition <= WELL_CONDITIONED


def _equality_weights(C: FloatArray, A: FloatArray) -> FloatArray:
    """Return the factors that make a typical entry of each equality as large as its column of A."""
    weights = np.ones(len(C))
    if not len(C):
        return weights

    cost_norms = np.linalg.norm(A, axis=0)
    for i, row in enumerate(np.abs(C)):
        has_both = (row > 0) & (cost_norms > 0)
        if has_both.any():
            weights[i] = np.median(cost_norms[has_both] / row[has_both])
    return weights


def _data_offsets(n_equalities: int, n_data_rows: int, n_variables: int) -> dict[str, int]:
    """Return where each vector starts in the workspace's `data`."""
    lower = padded(n_data_rows)
    return {"e": 0, "b": n_equalities, "z_min": lower, "z_max": lower + padded(n_variables)}


def _theta_map(
    matrices: Mapping[str, Matrix], weights: FloatArray, n_data_rows: int, n_variables: int
) -> FloatArray:
    """Return three rows: the destination, source and value of each entry of the map from theta."""
    offsets = _data_offsets(len(weights), n_data_rows, n_variables)
    blocks = [np.empty((3, 0))]
    for name, F in matrices.items():
        entries = F.tocoo()
        values = entries.data * weights[entries.row] if name == "e" else entries.data
        blocks.append(np.array([offsets[name] + entries.row, entries.col, values]))
    theta_map = np.hstack(blocks)
    # In the order of the sources, an addition need not wait for the one before it.
    return theta_map[:, np.argsort(theta_map[1], kind="stable")]


def _write_vectors(w: PrimalArena, form: MatrixForm, weights: FloatArray) -> None:
    offsets = _data_offsets(w.n_equalities, w.n_data_rows, w.n_variables)
    vectors = {"e": weights * form.e, "b": form.b, "z_min": form.lower, "z_max": form.upper}
    for name, vector in vectors.items():
        w.constant_data[offsets[name] : offsets[name] + len(vector)] = vector
    w.lane_numbers[:] = np.arange(w.variables_padded)


def _write_columns(w: PrimalArena, columns: FloatArray) -> None:
    """Write the columns of ``[C; A]`` and their norms, and compress them if need be."""
    n = w.n_variables
    p = w.n_equalities
    stored = w.original_columns if w.n_projections else w.columns
    _write_padded(stored, columns)
    w.equality_rows[:, :n] = columns[:, :p].T

    norms = np.sqrt(np.einsum("ij,ij->i", stored, stored))
    w.norm[:n] = norms
    np.divide(1, norms, out=w.inverse_norm[:n], where=norms > 0)
    w.largest_row_sum = np.abs(stored[:, p:]).sum(axis=0).max()

    if w.n_projections:
        Q, R = scipy.linalg.qr(columns[:, p:].T, mode="economic", check_finite=False)
        _write_padded(w.projection, scipy.linalg.block_diag(np.eye(p), Q.T))
        _write_padded(w.columns, np.hstack([columns[:, :p], R.T]))


def _write_padded(destination: FloatArray, matrix: FloatArray) -> None:
    width = matrix.shape[1]
    destination[:, :width] = matrix
    destination[:, width:] = 0

"""Deciding whether a problem suits the primal method, and filling its workspace."""

from collections.abc import Mapping

import numpy as np
import scipy.linalg
import scipy.sparse

from pcls._jit.arena import padded
from pcls._jit.simd import VLEN
from pcls._typing import FloatArray, Matrix
from pcls.problems.matrices import MatrixForm, to_dense
from pcls.problems.memory import require_memory
from pcls.solvers.primal.workspace import PrimalArena

MAX_EQUALITIES = 8
"""Each step solves a dense system of this size for the multipliers."""

MAX_GRAM_VARIABLES = 2048
"""A batch with more variables is priced from A itself, to save the memory of the Gram matrix."""

MAX_PROBES = 32
"""The number of variables whose unconstrained optimum tells how many bounds may be active."""

_MIN_PROBE_PIVOT = 1e-5
"""A smaller Cholesky pivot of the scaled Gram matrix means that A is nearly singular."""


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


def build_workspace(form: MatrixForm, matrices: Mapping[str, Matrix]) -> PrimalArena:
    """Return the workspace of a `boxed` form.

    For a family, `matrices` holds the sparse F of b, e, z_min and z_max, where they depend on theta.
    """
    n_cost_rows, n_variables = form.A.shape
    n_equalities = len(form.e)
    n_data_rows = n_equalities + n_cost_rows
    is_compressed = n_cost_rows > 2 * n_variables + 4 * VLEN
    n_rows = n_equalities + n_variables if is_compressed else n_data_rows
    # One solve of a wide problem takes too few steps to pay for the Gram matrix.
    has_gram = n_variables <= max(2 * n_rows, MAX_GRAM_VARIABLES if matrices else 0)
    capacity = padded(min(n_rows, n_variables) + 1)
    require_memory(
        f"A dense problem with {n_variables} variables and {n_data_rows} rows",
        n_variables * (4.0 * n_data_rows + (2 * n_variables if has_gram else 0)) + capacity**2,
        "Use fewer variables or rows.",
    )

    A = to_dense(form.A)
    C = to_dense(form.C)
    cost_norms = np.sqrt(np.einsum("ij,ij->j", A, A))
    weights = _equality_weights(C, cost_norms)
    C = weights[:, None] * C
    norms = np.hypot(cost_norms, np.linalg.norm(C, axis=0))
    theta_map = _theta_map(matrices, weights, n_data_rows, n_variables)

    w = PrimalArena(
        {
            "n_variables": n_variables,
            "variables_padded": padded(max(n_variables, 2 * VLEN)),
            "n_equalities": n_equalities,
            "equalities_padded": padded(n_equalities),
            "n_rows": n_rows,
            "rows_padded": padded(n_rows),
            "n_data_rows": n_data_rows,
            "data_rows_padded": padded(n_data_rows),
            "data_size": padded(n_data_rows) + 2 * padded(n_variables),
            "capacity": capacity,
            "n_original_columns": n_variables if is_compressed else 0,
            "n_projections": n_rows if is_compressed else 0,
            "n_gram_rows": n_variables if has_gram else 0,
            "n_probes": min(n_variables, MAX_PROBES),
            "n_map_entries": len(theta_map[0]),
        }
    )
    w.map_destination[:], w.map_source[:], w.map_value[:] = theta_map
    _write_vectors(w, form, weights)
    _write_norms(w, A, C, norms)
    _write_matrices(w, A, C)
    _write_probes(w)
    return w


def _equality_weights(C: FloatArray, cost_norms: FloatArray) -> FloatArray:
    """Return the factors that make a typical entry of each equality as large as its column of A."""
    weights = np.ones(len(C))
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
        entries = scipy.sparse.coo_array(F)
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


def _write_norms(w: PrimalArena, A: FloatArray, C: FloatArray, norms: FloatArray) -> None:
    n = w.n_variables
    abs_A = np.abs(A)
    w.norm[:n] = norms
    np.divide(1, norms, out=w.inverse_norm[:n], where=norms > 0)
    w.one_norm[:n] = abs_A.sum(axis=0) + np.abs(C).sum(axis=0)
    w.largest_row_sum = abs_A.sum(axis=1).max()


def _write_matrices(w: PrimalArena, A: FloatArray, C: FloatArray) -> None:
    n = w.n_variables
    p = w.n_equalities
    w.equality_rows[:, :n] = C

    if w.n_projections:
        _write_columns(w.original_columns, C, A)
        Q, A = scipy.linalg.qr(A, mode="economic", check_finite=False)
        w.projection[:] = 0
        w.projection[:p, :p] = np.eye(p)
        w.projection[p:, p : w.n_data_rows] = Q.T
    _write_columns(w.columns, C, A)

    if w.n_gram_rows:
        w.gram[:, :n] = w.columns @ w.columns.T
        w.gram[:, n:] = 0


def _write_columns(columns: FloatArray, C: FloatArray, A: FloatArray) -> None:
    """Store the columns of ``[C; A]`` as padded rows."""
    n_rows = len(C) + len(A)
    columns[:, : len(C)] = C.T
    columns[:, len(C) : n_rows] = A.T
    columns[:, n_rows:] = 0


def _write_probes(w: PrimalArena) -> None:
    """Write some rows of the inverse Gram matrix, or mark that the dual method is not an option."""
    n = w.n_variables
    w.probe_variable[:] = -1
    if not w.n_gram_rows or w.n_rows < n:
        return

    factor, failed = scipy.linalg.lapack.dpotrf(w.gram[:, :n].T, clean=False)
    if failed or (factor.diagonal() < _MIN_PROBE_PIVOT * w.norm[:n]).any():
        return
    variables = np.arange(w.n_probes) * n // w.n_probes
    units = np.zeros((n, w.n_probes), order="F")
    units[variables, np.arange(w.n_probes)] = 1
    w.probe_variable[:] = variables
    w.probe_row[:, :n] = scipy.linalg.lapack.dpotrs(factor, units)[0].T

"""The construction of a family's least-distance problems (LDPs), as affine functions of theta.

With ``p = [1, theta]``, let the cost be ``1/2 |W (x - X p)|^2`` for a trajectory x of the stages,
where ``X p`` is its reference. Restrict x to the subspace ``x = V y + O p``. The QR factorization
``W V = Q T`` (T is triangular here, not the horizon) gives variables ``v = T y``, in which the
Hessian is the identity. With ``S = W (X - O)`` the cost becomes::

    1/2 |v - H p|^2 + 1/2 |R p|^2,    H = Q' S,    R = the triangular factor of S - Q H

The rows of ``V inv(T)`` and O that have a bound are the matrices N and D of the LDP, and the rows
that belong to z are Z and E. `pcls.families.ldp` states the whole LDP. This is an addition to the
paper.

S has a row for each row of A and a column for each term, so it is formed only where R is needed.

The entry points are `precompute_exact` and `precompute_reduced`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
from numpy.typing import ArrayLike

from pcls._jit.arena import padded
from pcls._jit.interrupts import GIL_RELEASED
from pcls._typing import FloatArray, IntArray, Matrix
from pcls.condensing.condensed import Problem
from pcls.families.affine_map import AffineMap, affine_coefficients
from pcls.families.affine_subspaces import (
    AffineSubspace,
    embedding,
    reduction_subspaces,
    unconstrained_optimum,
    whole_space,
)
from pcls.families.ldp import PrecomputedLDPs
from pcls.problems.matrices import opposite_rows
from pcls.problems.memory import MEMORY_LIMIT, require_memory
from pcls.reduction.reduction import Reduction
from pcls.solvers.riccati.driver import TASK_FACTORIZE, run_task
from pcls.solvers.riccati.factorize import PIVOT_TOLERANCE
from pcls.solvers.riccati.scaling import NOMINAL_FLOOR
from pcls.solvers.riccati.stages import UNLIMITED_BUDGET, Stages
from pcls.solvers.riccati.subspace import BASIS_NOISE

ZERO_ROW_NORM = 1e-6
"""The norm that stands in for that of a zero row of N, relative to the constraint's scale."""

MAX_RESIDUAL_ENTRIES = 1e7
"""The largest S from which the R of a least-squares problem is computed."""


class PrecomputedFamily(NamedTuple):
    """All that the kernel works on: the LDPs, the family's own stages, and their affine map."""

    ldps: PrecomputedLDPs
    stages: Stages
    theta_map: AffineMap


def precompute_exact(stages: Stages, theta_map: AffineMap) -> PrecomputedFamily:
    """Prepare factorized stages for solves in all variables.

    A least-squares problem gets the LDP of the whole space. A problem with dynamics or with a
    singular cost gets no LDP, and is solved on its stages. So is one whose H would be too large.
    """
    ldps = None
    has_dynamics = stages.state_stop > stages.nu
    fits = 8 * _table_entries(theta_map, padded(stages.nu)) <= MEMORY_LIMIT
    if fits and not (stages.is_regularized or has_dynamics):
        ldps = _build_ldps(stages, theta_map, [whole_space(stages)])
    if ldps is None:
        ldps = _build_ldps(stages, theta_map, [])
    assert ldps is not None
    return PrecomputedFamily(ldps, stages, theta_map)


def precompute_reduced(
    problem: Problem, stages: Stages, theta_map: AffineMap, reduction: Reduction
) -> PrecomputedFamily | None:
    """Build the LDP of each cluster.

    Return None if the cost is singular on one of them, or the unconstrained optimum is not found.
    """
    # Each subspace has a row of its origin, of H, of D and of E for each term.
    v_size = max(basis.shape[1] for basis in reduction.bases)
    n_constraints = _select_constraints(stages, theta_map, is_reduced=True).shape[1]
    z_size = stages.horizon * stages.state_stop
    width = embedding(stages).shape[0] + 2 * padded(v_size) + n_constraints + z_size
    n_clusters = len(reduction.bases)
    remedy = "Solve without the reduction"
    remedy += ", or train one with fewer clusters." if n_clusters > 1 else "."
    require_memory(
        f"The tables of a reduction for {theta_map.matrix.shape[1] - 1:,} parameters",
        _table_entries(theta_map, (n_clusters + 1) * width),
        remedy,
    )

    subspaces = reduction_subspaces(problem, stages, theta_map, reduction)
    shortcut = unconstrained_optimum(stages, theta_map)
    if shortcut is None:
        return None

    ldps = _build_ldps(stages, theta_map, subspaces, shortcut, reduction.classifier.packed)
    if ldps is None:
        return None
    return PrecomputedFamily(ldps, stages, theta_map)


def _table_entries(theta_map: AffineMap, width: int) -> float:
    """Estimate the entries of tables with a row for each term, with a temporary and one copy."""
    return 3.0 * theta_map.matrix.shape[1] * width


def _stores_residual_map(stages: Stages, theta_map: AffineMap) -> bool:
    """Decide whether a reduced cost comes from R, or else from the residual ``A z - b``."""
    if stages.state_stop > stages.nu:  # With dynamics, the trajectory is far longer than theta.
        return True
    n_terms = theta_map.matrix.shape[1]
    residual_work = theta_map.matrix.nnz + stages.nu * stages.n_variables
    return n_terms**2 <= residual_work and n_terms * stages.n_variables <= MAX_RESIDUAL_ENTRIES


def _build_ldps(
    stages: Stages,
    theta_map: AffineMap,
    subspaces: Sequence[AffineSubspace],
    shortcut: AffineSubspace | None = None,
    classifier: ArrayLike = (),
) -> PrecomputedLDPs | None:
    """Build the LDP of each subspace. Return None if the cost is singular on one of them.

    If a `shortcut` is given, the `subspaces` and the packed `classifier` are those of a reduction.
    Otherwise `subspaces` holds the whole space, or is empty.
    """
    is_reduced = shortcut is not None
    if not subspaces:
        return _allocate(stages, theta_map, None, 0, is_reduced, classifier)

    bound_source = _select_constraints(stages, theta_map, is_reduced)
    v_size = max(len(subspace.directions) for subspace in subspaces)
    template = _ldp_template(stages, v_size, bound_source)
    ldps = _allocate(stages, theta_map, template, len(subspaces), is_reduced, classifier)

    # Find the entries of a flattened trajectory that have a bound, and those that belong to z.
    first_bound = np.where(bound_source[0] >= 0, bound_source[0], bound_source[1])
    constrained = first_bound % stages.trajectory_size
    variable = np.arange(stages.trajectory_size) % stages.variables_padded
    in_z = np.flatnonzero(variable < stages.state_stop)
    constraints = slice(ldps.v_padded, ldps.constraints_stop)
    _describe_constraints(ldps, stages, template, bound_source, constrained)

    W = _cost_square_root(stages)
    reference = affine_coefficients(stages, theta_map, stages.indices_of("reference").ravel())
    weighted_reference = W @ reference.T
    to_trajectory = embedding(stages)

    all_subspaces = subspaces if shortcut is None else [*subspaces, shortcut]
    for index, (origin, directions) in enumerate(all_subspaces):
        orthonormalized = _orthonormalize(directions, W)
        if orthonormalized is None:
            return None
        directions, Q = orthonormalized

        # The origin of the whole space is zero, and an exact solve takes its cost from the stages.
        # Only a reduction therefore needs R, D and E.
        H = (weighted_reference.T @ Q).T
        if is_reduced:
            H -= (origin @ (to_trajectory @ (W.T @ Q))).T
            D_transposed = origin @ to_trajectory[:, constrained]
            ldps.constraint_offset_map[index, :, constraints] = D_transposed
            ldps.z_offset_map[index, :, : ldps.z_size] = origin[:, in_z]
        if ldps.n_residual_terms:
            S = weighted_reference - W @ (origin @ to_trajectory).T
            R = np.asarray(np.linalg.qr(S - Q @ H, mode="r"))
            ldps.residual_map[index, :, : len(R)] = R.T
        ldps.n_used_terms[index] = 1 + np.flatnonzero(origin.any(axis=1)).max(initial=0)

        if index < len(subspaces):  # The shortcut has no LDP.
            ldps.target_map[index, :, : len(H)] = H.T
            ldps.z_basis[index, : len(H), : ldps.z_size] = directions[:, in_z]

            relative_noise = BASIS_NOISE if is_reduced else 0.0
            noise = relative_noise * np.linalg.norm(directions, axis=1, keepdims=True)
            ldp = template.clone()
            _set_constraint_matrix(ldp, directions[:, constrained], noise)
            ldps.ldp_memory[index, : len(ldp.memory)] = ldp.memory
    return ldps


def _allocate(
    stages: Stages,
    theta_map: AffineMap,
    template: Stages | None,
    n_ldps: int,
    is_reduced: bool,
    classifier: ArrayLike,
) -> PrecomputedLDPs:
    """Allocate the arena, and fill in the fields that do not depend on the LDPs."""
    n_terms = theta_map.matrix.shape[1]
    z_size = stages.horizon * stages.state_stop
    has_residual_map = is_reduced and _stores_residual_map(stages, theta_map)
    sizes = {
        "n_parameters": n_terms - 1,
        "n_terms": n_terms,
        "terms_padded": padded(n_terms),
        "n_map_rows": len(theta_map.destination),
        "n_parametric_bounds": theta_map.n_bounds,
        "n_map_pointers": len(theta_map.destination) + 1,
        "n_map_nonzeros": theta_map.matrix.nnz,
        "is_reduced": is_reduced,
        "n_ldps": n_ldps,
        "n_subspaces": n_ldps + 1 if is_reduced else n_ldps,
        "n_offset_terms": n_terms if is_reduced else 1,
        "n_residual_terms": n_terms if has_residual_map else 0,
        "v_padded": template.inputs_padded if template else 0,
        "constraints_padded": template.variables_padded if template else 0,
        "constraints_stop": template.n_variables if template else 0,
        "ldp_size": padded(len(template.memory)) if template else 0,
        "z_size": z_size,
        "z_padded": padded(z_size),
        "n_stage_entries": stages.trajectory_size,
        "n_sides": 2,
        "classifier_size": np.size(classifier),
    }
    ldps = PrecomputedLDPs(sizes)

    # The arena records the offset of each array in bytes.
    ldps.classifier_start = ldps.layout["classifier_memory"][1] // ldps.memory.itemsize
    ldps.ldp_start = ldps.layout["ldp_memory"][1] // ldps.memory.itemsize

    ldps.p[0] = 1
    ldps.classifier_memory[:] = classifier
    ldps.map_destination[:] = theta_map.destination
    ldps.map_indptr[:] = theta_map.matrix.indptr
    ldps.map_indices[:] = theta_map.matrix.indices
    ldps.map_data[:] = theta_map.matrix.data
    if theta_map.theta_indices is not None:
        ldps.theta_indices[:] = theta_map.theta_indices
    ldps.multiplier_factor[:] = _multiplier_factors(stages)
    return ldps


def _select_constraints(stages: Stages, theta_map: AffineMap, is_reduced: bool) -> IntArray:
    """Return the constraints of the LDPs, as columns of `PrecomputedLDPs.bound_source`."""
    bounds = stages.bounds.reshape(2, -1)
    indices = np.arange(bounds.size).reshape(2, -1)
    source = np.where(np.isfinite(bounds), indices, -1)
    if is_reduced:  # A reduction has eliminated the equalities.
        source[:, stages.nu : stages.equalities_stop] = -1

    # Merge each pair of opposite rows of G into one two-sided constraint. That halves the work for
    # bounds on absolute values. It is done only without dynamics, if all bounds are hard and
    # constant, and for pairs whose lower bound is strictly below the upper.
    has_dynamics = stages.state_stop > stages.nu
    if not (has_dynamics or theta_map.n_bounds or stages.n_soft_stages):
        rows = stages.equalities_stop + np.flatnonzero(source[0, stages.equalities_stop :] >= 0)
        for i, j in opposite_rows(stages.model[0, rows]):
            first = rows[i]
            second = rows[j]
            if -bounds[0, second] < bounds[0, first]:
                source[1, first] = second
                source[0, second] = -1

    has_bound = source.max(axis=0) >= 0
    return source[:, has_bound]


def _ldp_template(stages: Stages, v_size: int, bound_source: IntArray) -> Stages:
    """Create the workspace of an LDP, with all that the clusters share: everything but N."""
    v_padded = padded(v_size)
    ldp = Stages(
        np.empty(0, int),
        horizon=1,
        inputs=v_size,
        states=0,
        variables=v_padded + bound_source.shape[1],
        slacks=stages.y_origin,
        subspaces=1,
        capacity=stages.capacity,
        is_ldp=True,
    )
    ldp.sqrt_weight[0, :v_size] = 1

    # A bound changes sign if it comes from the other side, as that of a merged opposite row does.
    side, constraint = np.nonzero(bound_source >= 0)
    source = bound_source[side, constraint]
    sign = np.where(source // stages.trajectory_size == side, 1, -1)
    destination = (side, 0, v_padded + constraint)
    ldp.bounds[destination] = stages.bounds.take(source) * sign
    if stages.n_soft_stages:
        ldp.slack_gain[destination] = stages.slack_gain.take(source)
        ldp.slack_index[destination] = stages.slack_index.take(source)
    run_task(ldp.memory, TASK_FACTORIZE)

    # Each constraint takes the scales of the stage variable that it bounds.
    constraints = slice(v_padded, ldp.n_variables)
    variable = bound_source.max(axis=0) % stages.variables_padded
    ldp.scale_from_bounds[constraints] = stages.scale_from_bounds[variable]
    ldp.scale_from_cost[constraints] = stages.scale_from_cost[variable]
    ldp.nominal_scale[constraints] = stages.nominal_scale[variable]

    ldp.interrupt_mode = GIL_RELEASED
    ldp.work_budget = stages.work_budget if stages.n_soft_stages else UNLIMITED_BUDGET

    # The solver treats an LDP as a subspace whose directions are the columns of its model. So the
    # array `basis` is made an alias of `model_transposed`, by overwriting its offset.
    ldp.subspace = 0
    basis_slot = ldp.fields["basis"].slot
    model_slot = ldp.fields["model_transposed"].slot
    ldp.header[basis_slot] = ldp.header[model_slot]
    return ldp


def _describe_constraints(
    ldps: PrecomputedLDPs,
    stages: Stages,
    template: Stages,
    bound_source: IntArray,
    constrained: IntArray,
) -> None:
    """Record how each constraint relates to the stages, given the trajectory entry it bounds."""
    constraints = slice(ldps.v_padded, ldps.constraints_stop)
    ldps.bound_source[:] = -1
    ldps.bound_source[:, constraints] = bound_source

    step, variable = np.divmod(constrained, stages.variables_padded)
    is_hard = ~template.slack_gain[:, :, constraints].any(axis=(0, 1))
    is_input = variable < stages.nu
    z_index = step * stages.state_stop + variable
    ldps.z_index[constraints] = np.where(is_input & is_hard, z_index, -1)

    has_dynamics = stages.state_stop > stages.nu
    if has_dynamics:
        ldps.rounding_scale[constraints] = NOMINAL_FLOOR * stages.nominal_scale[variable]


def _set_constraint_matrix(ldp: Stages, N_transposed: FloatArray, noise: FloatArray) -> None:
    """Write N to an LDP's workspace.

    A row of N that lies entirely below the `noise` cannot give the active-set method a direction,
    so that method sees it as zero. The constraint values and the KKT check use the true row.
    """
    constraints = slice(ldp.inputs_padded, ldp.n_variables)
    v_size = len(N_transposed)
    is_significant = (np.abs(N_transposed) > noise).any(axis=0)
    denoised = N_transposed.copy(order="K")
    denoised[:, ~is_significant] = 0
    ldp.model_transposed[0, :v_size, constraints] = N_transposed
    ldp.model[0, constraints, :v_size] = denoised.T

    norms = np.linalg.norm(denoised, axis=0)
    scales = ldp.scale_from_cost[constraints]
    substitute_norms = ZERO_ROW_NORM * np.where(scales > 0, scales, 1)
    ldp.inverse_row_norm[constraints] = 1 / np.where(norms > 0, norms, substitute_norms)


def _cost_square_root(stages: Stages) -> Matrix:
    """Return the sparse W for which the cost is ``1/2 |W (trajectory - reference)|^2``."""
    # If the stages store fewer weights than steps, the first weight serves all the early steps.
    weight_of_step = np.maximum(np.arange(stages.horizon) + stages.n_costs - stages.horizon, 0)
    diagonal = stages.sqrt_weight[weight_of_step].ravel()
    weighted = np.flatnonzero(diagonal)
    indptr = np.arange(len(weighted) + 1)
    shape = (len(weighted), stages.trajectory_size)
    diagonal_rows = scipy.sparse.csr_array((diagonal[weighted], weighted, indptr), shape)
    if not stages.n_dense_cost_rows:
        return diagonal_rows

    dense_rows = scipy.sparse.block_diag(list(stages.sqrt_weight_dense[weight_of_step]))
    return scipy.sparse.vstack([diagonal_rows, dense_rows], "csr")


def _orthonormalize(directions: FloatArray, W: Matrix) -> tuple[FloatArray, FloatArray] | None:
    """Make the rows of `directions` orthonormal in the metric of the cost.

    Return the new directions and ``Q = W @ directions.T``, or None if the cost is singular on them.
    """
    images = W @ directions.T
    if len(directions) == 0:
        return directions, images
    if len(images) < len(directions):
        return None

    Q, T = scipy.linalg.qr(images, mode="economic", check_finite=False)
    smallest_pivots = PIVOT_TOLERANCE * np.linalg.norm(images, axis=0)
    if not (np.abs(T.diagonal()) > smallest_pivots).all():
        return None
    return scipy.linalg.solve_triangular(T, directions, trans="T", check_finite=False), Q


def _multiplier_factors(stages: Stages) -> FloatArray:
    """Compute `PrecomputedLDPs.multiplier_factor`, by exporting multipliers of 1 and of -1."""
    factors = np.zeros_like(stages.bounds)
    row_side, step, variable = stages.inequalities()
    for side, sign in enumerate((1, -1)):
        stages.multiplier[:] = sign
        _, multipliers = stages.primal_dual_solution()
        np.maximum.at(factors[side], (step, variable), np.where(row_side == side, multipliers, 0))
    stages.multiplier[:] = 0

    factors[1] = -factors[1]  # The signed multiplier of a lower bound is negative.
    return factors.reshape(2, -1)

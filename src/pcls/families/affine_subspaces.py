"""The subspaces in which a family's least-distance problems are posed, as functions of theta.

Each is a set of flattened trajectories of the stages, of the form::

    [1, theta] @ origin @ embedding + v @ directions

There are three kinds: the whole space, for exact solves; the subspace of each cluster of a
reduction, which is the paper's (7); and the unconstrained optimum, which is the paper's (8) and has
no directions. All are affine in theta, so by superposition each row of `origin` is the response to
one *term*, that is, to one entry of ``[1, theta]``.

The trajectory of a least-squares problem includes ``A z``, and there may be a parameter for each
row of A. So its `origin` holds z alone, which the `embedding` maps to the trajectory.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse

from pcls._typing import FloatArray, Matrix
from pcls.condensing.condensed import Problem
from pcls.families.affine_map import AffineMap, affine_coefficients
from pcls.problems.cls import CLSProblem
from pcls.problems.mpc import MPCProblem
from pcls.reduction.coordinates import CLSCoordinates, MPCCoordinates
from pcls.reduction.reduction import Reduction, require_dimension
from pcls.solvers.riccati.driver import TASK_FACTORIZE, TASK_SOLVE, run_task
from pcls.solvers.riccati.regularization import proximal_weights
from pcls.solvers.riccati.stages import Stages
from pcls.solvers.riccati.workspace import FULL_SPACE, OPTIMAL, SINGULAR, STALE_AFFINE, STALE_BOUNDS


class AffineSubspace(NamedTuple):
    """The trajectories ``[1, theta] @ origin @ embedding + v @ directions``.

    Trailing rows of zeros may be left out of `origin`.
    """

    origin: FloatArray
    directions: FloatArray


def embedding(stages: Stages) -> Matrix:
    """Return the map from a row of `AffineSubspace.origin` to a flattened trajectory."""
    has_dynamics = stages.state_stop > stages.nu
    if has_dynamics:
        return scipy.sparse.eye_array(stages.trajectory_size, format="csc")
    return stages.model_transposed[0, : stages.nu]


def factorize_at_zero(stages: Stages, theta_map: AffineMap) -> bool:
    """Load the instance theta = 0 into the stages and factorize them. Return True on success."""
    terms = np.zeros(theta_map.matrix.shape[1])
    terms[0] = 1
    stages.memory[theta_map.destination] = theta_map.matrix @ terms
    stages.stale |= STALE_BOUNDS
    return _factorize(stages)


def _factorize(stages: Stages) -> bool:
    """Factorize with the least proximal regularization that works. Return True on success."""
    stages.subspace = FULL_SPACE
    for weight in proximal_weights(stages):
        stages.regularize(weight)
        code = run_task(stages.memory, TASK_FACTORIZE)
        if code != SINGULAR:
            return code == OPTIMAL
    return False


def whole_space(stages: Stages) -> AffineSubspace:
    """Return the set of all trajectories of a least-squares problem, with v = z."""
    return AffineSubspace(np.zeros((1, stages.nu)), embedding(stages))


def unconstrained_optimum(stages: Stages, theta_map: AffineMap) -> AffineSubspace | None:
    """Return the optimum under the equalities alone, or None if the solve fails for some term."""
    has_dynamics = stages.state_stop > stages.nu
    n_parameters = theta_map.matrix.shape[1] - 1
    weights = None
    if not has_dynamics and n_parameters > stages.equalities_stop:
        theta_map, weights = _compress_parameters(stages, theta_map)

    origin = _solve_each_term(stages, theta_map)
    if origin is None:
        return None
    if weights is not None:
        origin = np.vstack([origin[0], weights @ origin[1:]])
    return AffineSubspace(origin, directions=np.empty((0, stages.trajectory_size)))


def _compress_parameters(stages: Stages, theta_map: AffineMap) -> tuple[AffineMap, FloatArray]:
    """Return a map from fewer parameters, ``theta @ weights``, with the same unconstrained optimum.

    That optimum of a least-squares problem depends only on e, and on the part of b that lies in the
    range of A. So one parameter for each equality and each variable is enough.
    """
    equalities = slice(stages.nu, stages.equalities_stop)
    upper_indices, lower_indices = stages.indices_of("bounds")[:, 0, equalities]
    cost_rows = stages.equalities_stop + np.flatnonzero(
        stages.sqrt_weight[0, stages.equalities_stop :]
    )
    b_indices = stages.indices_of("reference")[0, cost_rows]
    e = affine_coefficients(stages, theta_map, upper_indices).toarray()
    b = affine_coefficients(stages, theta_map, b_indices)

    # The basis for e spans only what theta can reach, so dependent equalities stay consistent.
    e_scales = np.abs(e[1:]).max(axis=0)
    scaled_e = e[1:] / np.where(e_scales > 0, e_scales, 1)
    e_basis = scipy.linalg.orth(scaled_e.T) if e.size else np.empty((0, 0))
    b_basis = np.linalg.qr(stages.model[0, cost_rows, : stages.nu]).Q
    weights = np.hstack([scaled_e @ e_basis, b[1:] @ b_basis])

    destination = np.concatenate([upper_indices, lower_indices, b_indices])
    constant = np.concatenate([e[0], e[0], b[:1].toarray()[0]])
    of_bounds = np.tile(e_scales[:, None] * e_basis, (2, 1))
    matrix = np.column_stack([constant, scipy.linalg.block_diag(of_bounds, b_basis)])
    return AffineMap(destination, scipy.sparse.csr_array(matrix), len(of_bounds)), weights


def _solve_each_term(stages: Stages, theta_map: AffineMap) -> FloatArray | None:
    """Return the `origin` of the unconstrained optimum, by one solve for each term."""
    relaxed = stages.clone()
    n_terms = theta_map.matrix.shape[1]
    width = embedding(stages).shape[0]
    origin = np.empty((n_terms, width))
    columns = theta_map.matrix.T.tocsr()
    for term in range(n_terms):
        if term == 1:  # The problem's constant data belong to the first term alone.
            _clear_constant_data(relaxed)

        nonzeros = slice(columns.indptr[term], columns.indptr[term + 1])
        relaxed.memory[theta_map.destination] = 0
        relaxed.memory[theta_map.destination[columns.indices[nonzeros]]] = columns.data[nonzeros]
        _remove_inequalities(relaxed)
        relaxed.stale |= STALE_BOUNDS | STALE_AFFINE

        if term == 0 and not _factorize(relaxed):
            return None
        if run_task(relaxed.memory, TASK_SOLVE) != OPTIMAL:
            return None
        origin[term] = relaxed.solution[1:].ravel()[:width]
    return origin


def _clear_constant_data(stages: Stages) -> None:
    """Make the problem homogeneous, by setting all its vectors to zero."""
    stages.trajectory[0] = 0
    stages.affine[...] = 0
    stages.output_offset[...] = 0
    stages.reference[...] = 0
    stages.bounds[...] = 0


def _remove_inequalities(stages: Stages) -> None:
    """Make all bounds infinite, except those that represent equalities."""
    equalities = slice(stages.nu, stages.equalities_stop)
    right_hand_sides = stages.bounds[:, :, equalities].copy()
    stages.bounds[0] = np.inf
    stages.bounds[1] = -np.inf
    stages.bounds[:, :, equalities] = right_hand_sides


def reduction_subspaces(
    problem: Problem, stages: Stages, theta_map: AffineMap, reduction: Reduction
) -> list[AffineSubspace]:
    """Return the subspace of each cluster, in the coordinates that a single instance would use."""
    if isinstance(problem, MPCProblem):
        return _mpc_subspaces(problem, stages, theta_map, reduction)
    return _least_squares_subspaces(problem, stages, theta_map, reduction)


def _least_squares_subspaces(
    problem: CLSProblem, stages: Stages, theta_map: AffineMap, reduction: Reduction
) -> list[AffineSubspace]:
    homogeneous = problem.replace(e=0) if len(problem.e) else problem
    coordinates = CLSCoordinates(homogeneous, reduction.keep)
    require_dimension(reduction, coordinates.n_free)

    # For each term, find the solution of C z = e whose coordinates s are zero.
    n_terms = theta_map.matrix.shape[1]
    particular = np.zeros((n_terms, stages.nu))
    e_indices = stages.indices_of("bounds")[0, 0, stages.nu : stages.equalities_stop]
    if len(e_indices):
        row_scales = np.abs(problem.C).max(axis=1, keepdims=True).clip(min=1e-300)
        e = affine_coefficients(stages, theta_map, e_indices).toarray().T
        particular = np.linalg.lstsq(problem.C / row_scales, e / row_scales)[0].T
        particular -= [coordinates.basis @ coordinates.coordinates(z) for z in particular]

    constant_term = np.eye(n_terms, 1)
    subspaces = []
    for offset, basis in zip(reduction.offsets, reduction.bases, strict=True):
        origin = particular + np.outer(constant_term, coordinates.basis @ offset)
        directions = (coordinates.basis @ basis).T
        subspaces.append(AffineSubspace(origin, directions @ embedding(stages)))
    return subspaces


def _mpc_subspaces(
    problem: MPCProblem, stages: Stages, theta_map: AffineMap, reduction: Reduction
) -> list[AffineSubspace]:
    coordinates = MPCCoordinates(problem, reduction.keep)
    require_dimension(reduction, coordinates.n_free)
    homogeneous = coordinates
    if problem.affine.any() or problem.y_offset.any():
        homogeneous = MPCCoordinates(problem.replace(affine=None, y_offset=None), reduction.keep)

    # Theta enters a subspace only through the initial condition, in the same way for all clusters.
    initial_indices = stages.indices_of("trajectory")[0]
    initial = affine_coefficients(stages, theta_map, initial_indices).toarray()
    origin = np.zeros((len(initial), stages.trajectory_size))
    s_zero = np.zeros(coordinates.n_free)
    scratch = stages.clone()
    for term in 1 + np.flatnonzero(initial[1:].any(axis=1)):
        scratch.trajectory[0] = initial[term]
        origin[term] = homogeneous.point(s_zero, scratch).ravel()

    # A cluster's offset belongs to the constant term.
    scratch.trajectory[0] = initial[0]
    subspaces = []
    for offset, basis in zip(reduction.offsets, reduction.bases, strict=True):
        origin[0] = coordinates.point(offset, scratch).ravel()
        directions = [coordinates.direction(s, stages).flatten() for s in np.array(basis.T, float)]
        subspaces.append(AffineSubspace(origin.copy(), np.array(directions)))
    return subspaces

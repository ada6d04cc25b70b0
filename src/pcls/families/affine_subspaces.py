"""A family's plans as affine functions of theta.

A *response* has a row for each entry of ``[1, theta]``, and that row is a plan's signals, flat.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from pcls._typing import FloatArray, Matrix
from pcls.condensing.condensed import Problem
from pcls.families.affine_map import AffineMap
from pcls.problems.cls import CLSProblem
from pcls.problems.memory import require_memory
from pcls.problems.mpc import MPCProblem
from pcls.reduction.coordinates import CLSCoordinates, MPCCoordinates
from pcls.reduction.reduction import Reduction, require_dimension
from pcls.solvers.riccati.driver import TASK_FACTORIZE, TASK_SOLVE, run_task
from pcls.solvers.riccati.regularization import proximal_weights
from pcls.solvers.riccati.stages import Stages
from pcls.solvers.riccati.workspace import FULL_SPACE, OPTIMAL, SINGULAR, STALE_AFFINE, STALE_BOUNDS


class Subspace(NamedTuple):
    """The plans ``[1, theta] @ origin + v @ directions``. The origin may lack its rows of zeros."""

    origin: FloatArray
    directions: FloatArray


def factorize(stages: Stages) -> bool:
    """Prepare stages with the least damping that their cost needs, and say whether any serves."""
    stages.subspace = FULL_SPACE
    for damping in proximal_weights(stages):
        stages.regularize(damping)
        if (code := run_task(stages.memory, TASK_FACTORIZE)) != SINGULAR:
            return code == OPTIMAL
    return False


def at_zero(stages: Stages, moves: AffineMap) -> bool:
    """Make the stages those of theta = 0, and factorize them."""
    stages.memory[moves.places] = moves.matrix @ np.eye(moves.matrix.shape[1], 1)[:, 0]
    stages.stale |= STALE_BOUNDS
    return factorize(stages)


def response(stages: Stages, moves: AffineMap, words: np.ndarray) -> Matrix:
    """Give some of the stages' words for each term, as a sparse matrix with a row for each."""
    order = np.argsort(moves.places)
    found = order[np.searchsorted(moves.places[order], words).clip(max=len(order) - 1)]
    moved = moves.places[found] == words
    slopes = moves.matrix[found[moved]].tocoo()
    fixed = np.flatnonzero(~moved)
    values = np.concatenate([slopes.data, stages.memory[words[fixed]]])
    terms = np.concatenate([slopes.col, 0 * fixed])
    places = np.concatenate([np.flatnonzero(moved)[slopes.row], fixed])
    return scipy.sparse.csr_array((values, (terms, places)), (moves.matrix.shape[1], len(words)))


def cost_root(stages: Stages) -> Matrix:
    """Give the matrix R with which a plan's cost is ``1/2 |R (plan - reference)|^2``."""
    own = np.maximum(np.arange(stages.horizon) + stages.n_costs - stages.horizon, 0)
    roots = stages.sqrt_weight[own].ravel()
    weighed = np.flatnonzero(roots)
    ends = np.arange(len(weighed) + 1)
    root = scipy.sparse.csr_array(
        (roots[weighed], weighed, ends), (len(weighed), stages.trajectory_size)
    )
    if not stages.n_dense_cost_rows:
        return root
    return scipy.sparse.vstack(
        [root, scipy.sparse.block_diag([*stages.sqrt_weight_dense[own]])], "csr"
    )


def unconstrained(stages: Stages, moves: AffineMap) -> Subspace | None:
    """Give the optimum under the equalities alone, if each term has a checked one."""
    free = stages.clone()
    terms = moves.matrix.shape[1]
    require_memory(
        "A reduction's tables", 8.0 * terms * stages.trajectory_size, "Use fewer parameters."
    )
    plans = np.empty((terms, stages.trajectory_size))
    kept = slice(stages.nu, stages.equalities_stop)
    columns = moves.matrix.T.tocsr()
    for term in range(terms):
        if term == 1:
            for constant in (
                free.trajectory[0],
                free.affine,
                free.output_offset,
                free.reference,
                free.bounds,
            ):
                constant[...] = 0
        free.memory[moves.places] = 0
        own = slice(*columns.indptr[term : term + 2])
        free.memory[moves.places[columns.indices[own]]] = columns.data[own]
        equalities = free.bounds[:, :, kept].copy()
        free.bounds[0] = np.inf
        free.bounds[1] = -np.inf
        free.bounds[:, :, kept] = equalities
        free.stale |= STALE_BOUNDS | STALE_AFFINE
        if not (term or factorize(free)) or run_task(free.memory, TASK_SOLVE) != OPTIMAL:
            return None
        plans[term] = free.solution[1:].ravel()
    return Subspace(plans, plans[:0])


def everything(stages: Stages) -> Subspace:
    """Give all plans of a least-squares problem."""
    return Subspace(np.zeros((1, stages.trajectory_size)), stages.model_transposed[0, : stages.nu])


def subspaces(
    problem: Problem, stages: Stages, moves: AffineMap, reduction: Reduction
) -> list[Subspace]:
    """Give a reduction's subspaces. Its coordinates are those of each problem by itself."""
    if isinstance(problem, MPCProblem):
        return _of_mpc(problem, stages, moves, reduction)
    return _of_least_squares(problem, stages, moves, reduction)


def _of_least_squares(
    problem: CLSProblem, stages: Stages, moves: AffineMap, reduction: Reduction
) -> list[Subspace]:
    homogeneous = problem.replace(e=0) if len(problem.e) else problem
    geometry = CLSCoordinates(homogeneous, reduction.keep)
    require_dimension(reduction, geometry.freedom)
    limits = stages.indices_of("bounds")[0, 0, stages.nu : stages.equalities_stop]
    least = np.zeros((moves.matrix.shape[1], stages.nu))
    if len(limits):
        lengths = np.abs(problem.C).max(axis=1, keepdims=True).clip(min=1e-300)
        e = response(stages, moves, limits).toarray().T
        least = np.linalg.lstsq(problem.C / lengths, e / lengths)[0].T
        least -= [geometry.basis @ geometry.coordinates(z) for z in least]
    signals = stages.model_transposed[0, : stages.nu]
    found = []
    for offset, basis in zip(reduction.offsets, reduction.bases, strict=True):
        origin = least + np.outer(np.eye(len(least), 1), geometry.basis @ offset)
        found.append(Subspace(origin @ signals, (geometry.basis @ basis).T @ signals))
    return found


def _of_mpc(
    problem: MPCProblem, stages: Stages, moves: AffineMap, reduction: Reduction
) -> list[Subspace]:
    geometry = homogeneous = MPCCoordinates(problem, reduction.keep)
    require_dimension(reduction, geometry.freedom)
    if problem.affine.any() or problem.y_offset.any():
        homogeneous = MPCCoordinates(problem.replace(affine=None, y_offset=None), reduction.keep)
    starts = response(stages, moves, stages.indices_of("trajectory")[0]).toarray()
    shared = np.zeros((len(starts), stages.trajectory_size))
    nothing = np.zeros(geometry.freedom)
    carrier = stages.clone()
    for term in 1 + np.flatnonzero(starts[1:].any(axis=1)):
        carrier.trajectory[0] = starts[term]
        shared[term] = homogeneous.point(nothing, carrier).ravel()
    carrier.trajectory[0] = starts[0]
    found = []
    for offset, basis in zip(reduction.offsets, reduction.bases, strict=True):
        shared[0] = geometry.point(offset, carrier).ravel()
        directions = [geometry.direction(s, stages).flatten() for s in np.array(basis.T, float)]
        found.append(Subspace(shared.copy(), np.array(directions)))
    return found

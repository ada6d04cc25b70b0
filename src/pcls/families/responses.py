"""A family's plans as affine functions of theta.

A *response* has a row for each entry of ``[1, theta]``, and that row is a plan's signals, flat.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from pcls._typing import FloatArray, Matrix
from pcls.condensing.condensed import Problem
from pcls.families.moves import Moves
from pcls.kernels.staged.layout import BOUNDS, DRIFT, EXACT, OPTIMAL, SINGULAR
from pcls.kernels.staged.solve import PREPARE, SOLVE, solve
from pcls.problems.cls import CLSProblem
from pcls.problems.limits import require_memory
from pcls.problems.mpc import MPCProblem
from pcls.problems.stages import Stages
from pcls.reduction.geometry import DenseGeometry, StagedGeometry
from pcls.reduction.reduction import Reduction, require_fit
from pcls.solvers.damping import dampings


class Subspace(NamedTuple):
    """The plans ``[1, theta] @ origin + v @ directions``. The origin may lack its rows of zeros."""

    origin: FloatArray
    directions: FloatArray


def factorize(stages: Stages) -> bool:
    """Prepare stages with the least damping that their cost needs, and say whether any serves."""
    stages.subspace = EXACT
    for damping in dampings(stages):
        stages.damp(damping)
        if (code := solve(stages.memory, PREPARE)) != SINGULAR:
            return code == OPTIMAL
    return False


def at_zero(stages: Stages, moves: Moves) -> bool:
    """Make the stages those of theta = 0, and factorize them."""
    stages.memory[moves.places] = moves.matrix @ np.eye(moves.matrix.shape[1], 1)[:, 0]
    stages.stale |= BOUNDS
    return factorize(stages)


def response(stages: Stages, moves: Moves, words: np.ndarray) -> Matrix:
    """Give some of the stages' words for each term, as a sparse matrix with a row for each."""
    order = np.argsort(moves.places)
    found = order[np.searchsorted(moves.places[order], words).clip(max=len(order) - 1)]
    moved = moves.places[found] == words
    slopes, fixed = moves.matrix[found[moved]].tocoo(), np.flatnonzero(~moved)
    values = np.concatenate([slopes.data, stages.memory[words[fixed]]])
    terms = np.concatenate([slopes.col, 0 * fixed])
    places = np.concatenate([np.flatnonzero(moved)[slopes.row], fixed])
    return scipy.sparse.csr_array((values, (terms, places)), (moves.matrix.shape[1], len(words)))


def cost_root(stages: Stages) -> Matrix:
    """Give the matrix R with which a plan's cost is ``1/2 |R (plan - reference)|^2``."""
    own = np.maximum(np.arange(stages.horizon) + stages.costs - stages.horizon, 0)
    roots = stages.root[own].ravel()
    weighed = np.flatnonzero(roots)
    ends = np.arange(len(weighed) + 1)
    root = scipy.sparse.csr_array((roots[weighed], weighed, ends), (len(weighed), stages.flat))
    if not stages.mixed:
        return root
    return scipy.sparse.vstack([root, scipy.sparse.block_diag([*stages.mixing[own]])], "csr")


def unconstrained(stages: Stages, moves: Moves) -> Subspace | None:
    """Give the optimum under the equalities alone, if each term has a checked one."""
    free, terms = stages.twin(), moves.matrix.shape[1]
    require_memory("A reduction's tables", 8.0 * terms * stages.flat, "Use fewer parameters.")
    plans, kept = np.empty((terms, stages.flat)), slice(stages.inputs, stages.equalities)
    columns = moves.matrix.T.tocsr()
    for term in range(terms):
        if term == 1:
            for constant in (free.plan[0], free.drift, free.offset, free.reference, free.limit):
                constant[...] = 0
        free.memory[moves.places] = 0
        own = slice(*columns.indptr[term : term + 2])
        free.memory[moves.places[columns.indices[own]]] = columns.data[own]
        equalities = free.limit[:, :, kept].copy()
        free.limit[0], free.limit[1], free.limit[:, :, kept] = np.inf, -np.inf, equalities
        free.stale |= BOUNDS | DRIFT
        if not (term or factorize(free)) or solve(free.memory, SOLVE) != OPTIMAL:
            return None
        plans[term] = free.answer[1:].ravel()
    return Subspace(plans, plans[:0])


def everything(stages: Stages) -> Subspace:
    """Give all plans of a least-squares problem."""
    return Subspace(np.zeros((1, stages.flat)), stages.transposed[0, : stages.inputs])


def subspaces(
    problem: Problem, stages: Stages, moves: Moves, reduction: Reduction
) -> list[Subspace]:
    """Give a reduction's subspaces. Its coordinates are those of each problem by itself."""
    if isinstance(problem, MPCProblem):
        return _of_mpc(problem, stages, moves, reduction)
    return _of_least_squares(problem, stages, moves, reduction)


def _of_least_squares(
    problem: CLSProblem, stages: Stages, moves: Moves, reduction: Reduction
) -> list[Subspace]:
    homogeneous = problem.replace(e=0) if len(problem.e) else problem
    geometry = DenseGeometry(homogeneous, reduction.keep)
    require_fit(reduction, geometry.freedom)
    limits = stages.words("limit")[0, 0, stages.inputs : stages.equalities]
    least = np.zeros((moves.matrix.shape[1], stages.inputs))
    if len(limits):
        lengths = np.abs(problem.C).max(axis=1, keepdims=True).clip(min=1e-300)
        e = response(stages, moves, limits).toarray().T
        least = np.linalg.lstsq(problem.C / lengths, e / lengths)[0].T
        least -= [geometry.basis @ geometry.coordinates(z) for z in least]
    signals, found = stages.transposed[0, : stages.inputs], []
    for offset, basis in zip(reduction.offsets, reduction.bases, strict=True):
        origin = least + np.outer(np.eye(len(least), 1), geometry.basis @ offset)
        found.append(Subspace(origin @ signals, (geometry.basis @ basis).T @ signals))
    return found


def _of_mpc(
    problem: MPCProblem, stages: Stages, moves: Moves, reduction: Reduction
) -> list[Subspace]:
    geometry = homogeneous = StagedGeometry(problem, reduction.keep)
    require_fit(reduction, geometry.freedom)
    if problem.affine.any() or problem.y_offset.any():
        homogeneous = StagedGeometry(problem.replace(affine=None, y_offset=None), reduction.keep)
    starts = response(stages, moves, stages.words("plan")[0]).toarray()
    shared, nothing = np.zeros((len(starts), stages.flat)), np.zeros(geometry.freedom)
    carrier = stages.twin()
    for term in 1 + np.flatnonzero(starts[1:].any(axis=1)):
        carrier.plan[0] = starts[term]
        shared[term] = homogeneous.point(nothing, carrier).ravel()
    carrier.plan[0] = starts[0]
    found = []
    for offset, basis in zip(reduction.offsets, reduction.bases, strict=True):
        shared[0] = geometry.point(offset, carrier).ravel()
        directions = [geometry.direction(s, stages).flatten() for s in np.array(basis.T, float)]
        found.append(Subspace(shared.copy(), np.array(directions)))
    return found

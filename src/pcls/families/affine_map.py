"""Which words of a problem's stages move with theta, and how."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from pcls._typing import FloatArray, IntArray, Matrix
from pcls.problems import validation
from pcls.problems.cls import CLSProblem
from pcls.problems.mpc import MPCProblem
from pcls.problems.references import tracked_variable
from pcls.solvers.riccati.stages import MPCStages, Stages

MOVABLE = {
    "b": "row of A",
    "e": "row of C",
    "g": "row of G",
    "z_min": "variable",
    "z_max": "variable",
}
"""The vectors of a least-squares problem that theta can move, with what they have an entry for."""


class AffineMap(NamedTuple):
    """``stages.memory[places] = matrix @ [1, theta]``. The first `limits` places are limits.

    An MPC problem's stages hold theta itself, at the places `held_at`.
    """

    places: IntArray
    matrix: Matrix
    limits: int = 0
    held_at: IntArray | None = None


def checked(problem: CLSProblem, given: Mapping[str, Any]) -> dict[str, Matrix]:
    """Check the matrices by which theta moves each vector, and make them sparse."""
    if not given:
        raise ValueError(
            f"Say what theta moves: give a matrix for one of {', '.join(MOVABLE)}. With b=1, "
            "theta is added to the right-hand side."
        )
    matrices = {name: _matrix(name, value, getattr(problem, name)) for name, value in given.items()}
    widths = {name: M.shape[1] for name, M in matrices.items()}
    if len({*widths.values()}) > 1:
        listed = " and ".join(f"{width} for {name}" for name, width in widths.items())
        raise ValueError(f"Each matrix needs a column for each parameter, but there are {listed}.")
    return matrices


def _matrix(name: str, value: Any, vector: FloatArray) -> Matrix:
    label = f"The matrix that moves {name}"
    rows = len(vector)
    if not np.isfinite(vector).any():
        raise ValueError(f"The problem has no finite {name} to move. Give its value at theta = 0.")
    if scipy.sparse.issparse(value):
        M = validation.sparse_matrix(name, value)
    elif (M := validation.numbers(name, value)).ndim == 0:
        return scipy.sparse.eye_array(rows, format="csr") * float(M)
    elif M.ndim == 1 or M.shape == (1, rows):
        M = M.reshape((1, -1) if rows == 1 else (-1, 1))
    if M.ndim != 2 or M.shape[0] != rows or M.shape[1] == 0:
        raise ValueError(
            f"{label} is {validation.describe(M.shape)}. It needs {rows} rows, one for each "
            f"{MOVABLE[name]}, and a column for each parameter"
            + ("; is it transposed?" if M.shape[1:] == (rows,) else ".")
        )
    return scipy.sparse.csr_array(M)


def of_least_squares(
    problem: CLSProblem, stages: Stages, matrices: Mapping[str, Matrix]
) -> AffineMap:
    """Give the moves, for stages in which each inequality that moves has a limit of its own."""
    limit = stages.indices_of("bounds")[:, 0]
    parts = []
    first = 0
    for name in ("g", "z_max", "z_min"):
        finite = np.flatnonzero(np.isfinite(getattr(problem, name)))
        if name in matrices:
            side, _, signal = (x[first : first + len(finite)] for x in stages.inequalities())
            parts.append((limit[side, signal], matrices[name][finite]))
        first += len(finite)
    if "e" in matrices:
        parts += [(side[stages.nu : stages.equalities_stop], matrices["e"]) for side in limit]
    limits = sum(len(places) for places, _ in parts)
    if "b" in matrices:
        costs = slice(stages.n_variables - len(problem.b), stages.n_variables)
        parts.append((stages.indices_of("reference")[0, costs], matrices["b"]))
    places = np.concatenate([places for places, _ in parts])
    slopes = [M for _, M in parts]
    base = scipy.sparse.csr_array(stages.memory[places][:, None])
    matrix = scipy.sparse.hstack([base, scipy.sparse.vstack(slopes)], "csr")
    moving = (np.diff(matrix[:, 1:].indptr) > 0) | (np.arange(len(places)) < limits)
    return AffineMap(places[moving], matrix[np.flatnonzero(moving)], limits)


def of_mpc(problem: MPCProblem, stages: MPCStages) -> AffineMap | None:
    """Give the moves for ``theta = [x0, reference]``, followed by u_prev if that matters.

    There are none if a Riccati cost refuses some references, for want of a steady state.
    """
    if (terminal := problem.terminal) and terminal.centring is None:
        return None
    signal = tracked_variable(problem)
    x = stages.variable_slice["x"]
    start = stages.indices_of("trajectory")[0]
    reference = stages.indices_of("reference")
    aims = reference[:, stages.variable_slice[signal]]
    inputs = start[: problem.nu * problem.has_increments]
    held_at = np.concatenate([start[x], aims[0], inputs])
    terms = np.eye(len(held_at), 1 + len(held_at), 1)
    of_reference = terms[problem.nx : problem.nx + aims.shape[1]]
    rows = dict(zip(held_at.tolist(), terms, strict=True))
    for step in aims[1:].tolist():
        rows |= zip(step, of_reference, strict=True)
    if terminal and terminal.centring is not None:
        ends = np.outer(terminal.aims, np.eye(1, terms.shape[1]))
        ends[terminal.places[f"{signal}_ref"]] = of_reference
        rows |= zip(reference[-1, x].tolist(), terminal.centring @ ends, strict=True)
    return AffineMap(
        np.array([*rows]), scipy.sparse.csr_array(np.array([*rows.values()])), 0, held_at
    )

"""The affine map from theta to the Riccati solver's workspace.

The instances of a family differ only in a few entries of the workspace: bounds, references and the
initial state. Those entries depend affinely on theta, so the kernel can load an instance by one
sparse product, without building a problem object::

    stages.memory[destination] = matrix @ [1, theta]

The entries of ``[1, theta]`` are called the *terms*. This is an addition to the paper.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy.sparse

from pcls._typing import IntArray, Matrix
from pcls.problems.cls import AXES, CLSProblem
from pcls.problems.mpc import MPCProblem
from pcls.problems.references import tracked_variable
from pcls.solvers.riccati.stages import MPCStages, Stages

PARAMETRIC_VECTORS = {name: axes[0] for name, axes in AXES.items() if len(axes) == 1}
"""The vectors of a `CLSProblem` that may depend on theta, and what each has one entry for."""


class AffineMap(NamedTuple):
    """The map ``stages.memory[destination] = matrix @ [1, theta]``.

    Attributes
    ----------
    destination
        The indices of the workspace entries that depend on theta.
    matrix
        A sparse matrix with a row for each of those entries, and a column for each term.
    n_bounds
        How many of those entries are bounds. They come first.
    theta_indices
        For an MPC problem, the indices of the workspace entries that hold theta itself.
    """

    destination: IntArray
    matrix: Matrix
    n_bounds: int = 0
    theta_indices: IntArray | None = None


def least_squares_map(
    problem: CLSProblem, stages: Stages, matrices: Mapping[str, Matrix]
) -> AffineMap:
    """Return the affine map of a least-squares family.

    Each inequality that depends on theta must have a bound of its own in the `stages`.
    """
    bound_indices = stages.indices_of("bounds")[:, 0]
    blocks = []  # Each block holds workspace indices, and their derivatives with respect to theta.

    # The stages list the finite inequalities in this order.
    start = 0
    for name in ("g", "z_max", "z_min"):
        finite = np.flatnonzero(np.isfinite(getattr(problem, name)))
        rows = slice(start, start + len(finite))
        start = rows.stop
        if name in matrices:
            side, _, variable = stages.inequalities()
            blocks.append((bound_indices[side[rows], variable[rows]], matrices[name][finite]))

    if "e" in matrices:  # An equality is a pair of equal bounds.
        equalities = slice(stages.nu, stages.equalities_stop)
        for indices in bound_indices:
            blocks.append((indices[equalities], matrices["e"]))
    n_bounds = sum(len(indices) for indices, _ in blocks)

    if "b" in matrices:  # b is the reference of the last stage variables, which are A z.
        cost_rows = slice(stages.n_variables - len(problem.b), stages.n_variables)
        blocks.append((stages.indices_of("reference")[0, cost_rows], matrices["b"]))

    destination = np.concatenate([indices for indices, _ in blocks])
    constant = scipy.sparse.csr_array(stages.memory[destination][:, None])
    jacobian = scipy.sparse.vstack([block for _, block in blocks])
    matrix = scipy.sparse.hstack([constant, jacobian], "csr")

    # Leave out the entries of b that are constant.
    depends_on_theta = np.diff(matrix[:, 1:].indptr) > 0
    is_bound = np.arange(len(destination)) < n_bounds
    needed = np.flatnonzero(depends_on_theta | is_bound)
    return AffineMap(destination[needed], matrix[needed], n_bounds)


def mpc_map(problem: MPCProblem, stages: MPCStages) -> AffineMap | None:
    """Return the affine map for ``theta = [x0, reference]``, followed by u_prev if that matters.

    Return None if the terminal cost ``QT="lqr"`` has no steady state for some references.
    """
    terminal = problem.terminal
    if terminal and terminal.centre_map is None:
        return None

    tracked = tracked_variable(problem)
    x = stages.variable_slice["x"]
    initial_indices = stages.indices_of("trajectory")[0]
    reference_indices = stages.indices_of("reference")
    tracked_indices = reference_indices[:, stages.variable_slice[tracked]]

    parts = [initial_indices[x], tracked_indices[0]]
    if problem.has_increments:
        parts.append(initial_indices[: problem.nu])
    theta_indices = np.concatenate(parts)

    # `rows` maps each workspace index to its row of the matrix. A later row replaces an earlier.
    n_terms = 1 + len(theta_indices)
    theta_rows = np.eye(len(theta_indices), n_terms, 1)
    rows = dict(zip(theta_indices.tolist(), theta_rows, strict=True))

    # The reference is constant over the horizon.
    reference_rows = theta_rows[problem.nx : problem.nx + tracked_indices.shape[1]]
    for step_indices in tracked_indices[1:].tolist():
        rows.update(zip(step_indices, reference_rows, strict=True))

    # The centre of an LQR terminal cost is linear in the last step's references and offsets.
    if terminal and terminal.centre_map is not None:
        argument_rows = np.outer(terminal.arguments, np.eye(1, n_terms))
        argument_rows[terminal.slices[f"{tracked}_ref"]] = reference_rows
        centre_rows = terminal.centre_map @ argument_rows
        rows.update(zip(reference_indices[-1, x].tolist(), centre_rows, strict=True))

    destination = np.array(list(rows))
    matrix = scipy.sparse.csr_array(np.array(list(rows.values())))
    return AffineMap(destination, matrix, theta_indices=theta_indices)


def affine_coefficients(stages: Stages, theta_map: AffineMap, indices: IntArray) -> Matrix:
    """Return the sparse M for which ``stages.memory[indices] = [1, theta] @ M``."""
    # Look up each index among the destinations of the map.
    order = np.argsort(theta_map.destination)
    position = np.searchsorted(theta_map.destination[order], indices)
    map_row = order[position.clip(max=len(order) - 1)]
    is_mapped = theta_map.destination[map_row] == indices

    # The other entries are constants, which belong to the first term.
    mapped = theta_map.matrix[map_row[is_mapped]].tocoo()
    constant = np.flatnonzero(~is_mapped)
    values = np.concatenate([mapped.data, stages.memory[indices[constant]]])
    terms = np.concatenate([mapped.col, np.zeros_like(constant)])
    columns = np.concatenate([np.flatnonzero(is_mapped)[mapped.row], constant])
    shape = (theta_map.matrix.shape[1], len(indices))
    return scipy.sparse.csr_array((values, (terms, columns)), shape)

"""The LQR terminal cost, for ``QT="lqr"``. This is an addition to the paper.

Without constraints, the cost of x[T] and of all steps after the horizon is::

    1/2 (x[T] - centre)' P (x[T] - centre) + constant,

where P solves the discrete algebraic Riccati equation of the last step's model and weights. SciPy
gives a first solution, which Kleinman and Hewer's Newton iteration refines in square-root form.
Without feed-through, the horizon already counts the output cost of x[T], so the terminal weight is
``P - C' Qy C`` and the centre is that of the remaining cost.

The centre is linear in the last step's references and offsets. If the references can all be met, it
is their steady state. Otherwise every step costs something for ever, and the optimal trajectory is
the limit of ever longer horizons.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from pcls._typing import FloatArray
from pcls.problems.weights import as_matrices, square_root

TERMINAL_ARGUMENTS = {"x_ref": "x", "u_ref": "u", "y_ref": "y", "y_offset": "y", "affine": "x"}
"""The arguments on which the centre depends, each with the stage variable that gives its length."""

MARGINAL_RADIUS = 1 - 1e-7
"""A pole with a modulus between this and its reciprocal counts as on the unit circle."""


class TerminalCost(NamedTuple):
    """The terminal weight, and the linear map that gives the terminal reference.

    Attributes
    ----------
    weight
        The matrix P, less ``C' Qy C`` if there is no feed-through.
    centre_map
        The matrix from `arguments` to the centre. It is None if the closed loop does not converge.
    arguments
        The last step of each of the `TERMINAL_ARGUMENTS`, concatenated.
    slices
        The slice of `arguments` that holds each argument.
    """

    weight: FloatArray
    centre_map: FloatArray | None
    arguments: FloatArray
    slices: dict[str, slice]

    def centre(self, arguments: FloatArray) -> FloatArray:
        """Return the reference of x[T] for these `arguments`."""
        if self.centre_map is not None:
            return self.centre_map @ arguments
        nonzero = _nonzero_arguments(arguments, self.slices)
        if nonzero:
            raise ValueError(
                f"QT='lqr' finds no steady state for {nonzero}: a mode neither decays nor shows in "
                "the cost. Give it a weight, or give QT as a matrix."
            )
        return np.zeros(len(self.weight))


class _ClosedLoop(NamedTuple):
    """The plant under its LQR gain."""

    stage_cost: FloatArray
    """A step costs ``1/2 |stage_cost @ x|^2``."""
    A: FloatArray
    """The closed-loop state matrix."""
    sqrt_P: FloatArray
    """A square root of the Riccati solution."""
    power_sum: FloatArray
    """``I + A + A^2 + ...``, up to the power at which the cost has converged."""


def lqr_terminal_cost(steps: dict[str, FloatArray], sizes: dict[str, int]) -> TerminalCost:
    """Compute the cost of continuing with the last step's data for ever."""
    if "R_delta" in steps and steps["R_delta"][-1].any():
        raise ValueError(
            "QT='lqr' cannot stand for R_delta, whose cost to go depends on the last input. Make "
            "the input a state and its increment the input, or give QT as a matrix."
        )
    nx = sizes["x"]
    arguments, slices = _last_arguments(steps, sizes)
    cost_x, cost_u, cost_arguments = _stage_cost(steps, sizes, slices, len(arguments))

    # States that never reach the cost are left out, since they may be marginally stable.
    kept = _states_to_keep(steps["A"][-1], cost_x)
    A = steps["A"][-1][np.ix_(kept, kept)]
    B = steps["B"][-1][kept]
    try:
        loop = _solve_lqr(A, B, cost_x[:, kept], cost_u)
    except ValueError:
        raise _no_solution_error(A, B, _nonzero_arguments(arguments, slices)) from None

    # Without feed-through, Qy already weighs x[T] within the horizon, so its rows are left out.
    n_rows = len(loop.stage_cost) if "D" in steps else nx + sizes["u"]
    later_cost = loop.sqrt_P @ loop.A
    root = np.vstack([loop.stage_cost[:n_rows], later_cost])

    # The gradient of the cost at x[T] = 0 is ``gradient @ arguments``.
    affine = np.eye(nx, len(arguments), slices["affine"].start)[kept]
    step_gradient = later_cost.T @ loop.sqrt_P @ affine - loop.stage_cost.T @ cost_arguments
    gradient = (
        loop.power_sum.T @ step_gradient + loop.stage_cost[n_rows:].T @ cost_arguments[n_rows:]
    )

    # The centre is the minimizer, ``-pinv(root' root) @ gradient``. Scaling the columns keeps the
    # units of the states out of the decision on the rank.
    column_norms = np.linalg.norm(root, axis=0)
    column_norms[column_norms == 0] = 1
    inverse_root = np.linalg.pinv(root / column_norms, rtol=1e-7) / column_norms[:, None]

    weight = np.zeros((nx, nx))
    weight[np.ix_(kept, kept)] = root.T @ root
    if _spectral_radius(loop.A) >= MARGINAL_RADIUS:
        return TerminalCost(weight, None, arguments, slices)
    centre_map = np.zeros((nx, len(arguments)))
    centre_map[kept] = -inverse_root @ (inverse_root.T @ gradient)
    return TerminalCost(weight, centre_map, arguments, slices)


def _last_arguments(
    steps: dict[str, FloatArray], sizes: dict[str, int]
) -> tuple[FloatArray, dict[str, slice]]:
    """Concatenate the last step of the `TERMINAL_ARGUMENTS`, and return the slice of each."""
    vectors = []
    slices = {}
    start = 0
    for name, variable in TERMINAL_ARGUMENTS.items():
        size = sizes[variable]
        vectors.append(steps[name][-1] if name in steps else np.zeros(size))
        slices[name] = slice(start, start + size)
        start += size
    return np.concatenate(vectors), slices


def _stage_cost(
    steps: dict[str, FloatArray], sizes: dict[str, int], slices: dict[str, slice], n_arguments: int
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the matrices of a step's cost.

    That cost is ``1/2 |cost_x @ x + cost_u @ u - cost_arguments @ arguments|^2``.
    """
    nx = sizes["x"]
    nu = sizes["u"]
    ny = sizes["y"]

    def last_root(name: str, size: int) -> FloatArray:
        weight = steps.get(name, np.zeros((1, size)))
        return square_root(as_matrices(weight[-1:]))[0]

    Rx = last_root("Q", nx)
    Ru = last_root("R", nu)
    Ry = last_root("Qy", ny)
    C = steps["C"][-1]
    D = steps["D"][-1] if "D" in steps else np.zeros((ny, nu))

    cost_x = np.vstack([Rx, np.zeros((nu, nx)), Ry @ C])
    cost_u = np.vstack([np.zeros((nx, nu)), Ru, Ry @ D])
    cost_arguments = np.zeros((len(cost_x), n_arguments))
    cost_arguments[:nx, slices["x_ref"]] = Rx
    cost_arguments[nx : nx + nu, slices["u_ref"]] = Ru
    cost_arguments[nx + nu :, slices["y_ref"]] = Ry
    cost_arguments[nx + nu :, slices["y_offset"]] = -Ry
    return cost_x, cost_u, cost_arguments


def _states_to_keep(A: FloatArray, cost_x: FloatArray) -> np.ndarray:
    """Mark the states that are structurally observable in the cost, or all if the rest diverge."""
    observable = np.asarray(cost_x.any(axis=0))
    while (A[observable].any(axis=0) & ~observable).any():
        observable |= A[observable].any(axis=0)

    if _spectral_radius(A[np.ix_(~observable, ~observable)]) > 1 / MARGINAL_RADIUS:
        return np.ones(len(A), bool)
    return observable


def _solve_lqr(A: FloatArray, B: FloatArray, cost_x: FloatArray, cost_u: FloatArray) -> _ClosedLoop:
    """Solve the infinite-horizon LQR problem, or raise a ValueError.

    SciPy's P is accurate only relative to its largest entry. Its gain starts two Newton steps, each
    of which solves a Lyapunov equation by doubling. That keeps the accuracy of every state.
    """
    if len(A) == 0:
        return _ClosedLoop(cost_x, A, A, A)

    R = cost_u.T @ cost_u
    cross_weight = cost_x.T @ cost_u
    P = scipy.linalg.solve_discrete_are(A, B, cost_x.T @ cost_x, R, s=cross_weight)
    for _ in range(2):
        gain = np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A + cross_weight.T)
        stage_cost = cost_x - cost_u @ gain
        closed_A = A - B @ gain
        if not _spectral_radius(closed_A) < 1 / MARGINAL_RADIUS:
            raise ValueError("The closed loop is unstable.")
        sqrt_P, power_sum = _sum_by_doubling(stage_cost, closed_A)
        P = sqrt_P.T @ sqrt_P
    return _ClosedLoop(stage_cost, closed_A, sqrt_P, power_sum)


def _sum_by_doubling(stage_cost: FloatArray, A: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return a square root of the infinite-horizon cost of ``x+ = A x``, and the sum of A^k.

    Each iteration doubles the number of steps, until the added ones cost nothing to rounding, or
    there are 2^32 of them.
    """
    root = stage_cost
    power = A
    power_sum = np.eye(len(A))
    for _ in range(32):
        if (np.abs(root @ power) <= 1e-16 * np.linalg.norm(root, axis=0)).all():
            break
        root = np.linalg.qr(np.vstack([root, root @ power])).R
        power_sum = power_sum + power_sum @ power
        power = power @ power
    return root, power_sum


def _spectral_radius(A: FloatArray) -> float:
    return float(np.abs(np.linalg.eigvals(A)).max(initial=0))


def _nonzero_arguments(arguments: FloatArray, slices: dict[str, slice]) -> str:
    """Name the arguments that are not zero, for a message."""
    return " and ".join(name for name, place in slices.items() if arguments[place].any())


def _no_solution_error(A: FloatArray, B: FloatArray, nonzero_arguments: str) -> ValueError:
    message = (
        "QT='lqr' has no solution: the inputs cannot stabilize the model, or the weights do "
        "not determine them."
    )
    has_steady_states = np.linalg.matrix_rank(np.hstack([A - np.eye(len(A)), B])) == len(A)
    if nonzero_arguments and not has_steady_states:
        message += f" So there is no steady state for {nonzero_arguments}."
    return ValueError(f"{message} Give QT as a matrix.")

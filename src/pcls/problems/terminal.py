"""The cost of all steps after the horizon, for QT="lqr".

Without bounds it is ``1/2 |x[T] - centre|^2`` in the Riccati weight, plus a constant. The centre is
linear in the last step's references and offsets. If those can all be met it is their steady state.
Otherwise every step costs something for ever, and the plan is the limit of ever longer horizons.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from pcls._typing import FloatArray
from pcls.problems.weights import as_matrices, square_root

TERMINAL_ARGUMENTS = {"x_ref": "x", "u_ref": "u", "y_ref": "y", "y_offset": "y", "affine": "x"}
"""What the centre depends on, with the signals."""

MARGINAL = 1 - 1e-7
"""From this size on, a pole of the closed loop cannot be told from one on the unit circle."""


class TerminalCost(NamedTuple):
    """The `weight`, and the matrix that gives the centre. It is None if the loop never settles.

    `aims` holds the last step of each of the `TERMINAL_ARGUMENTS`, at its `places`.
    """

    weight: FloatArray
    centring: FloatArray | None
    aims: FloatArray
    places: dict[str, slice]

    def centre(self, aims: FloatArray) -> FloatArray:
        """Give the reference of x[T]."""
        if self.centring is not None:
            return self.centring @ aims
        if names := _given(aims, self.places):
            raise ValueError(
                f"QT='lqr' finds no steady state for {names}: a mode neither decays nor shows in "
                "the cost. Give it a weight, or give QT as a matrix."
            )
        return np.zeros(len(self.weight))


def _given(aims: FloatArray, places: dict[str, slice]) -> str:
    return " and ".join(name for name, place in places.items() if aims[place].any())


def riccati(steps: dict[str, FloatArray], sizes: dict[str, int]) -> TerminalCost:
    """Continue the last step's data for ever."""
    if "R_delta" in steps and steps["R_delta"][-1].any():
        raise ValueError(
            "QT='lqr' cannot stand for R_delta, whose cost to go depends on the last input. Make "
            "the input a state and its increment the input, or give QT as a matrix."
        )
    rows = [
        steps.get(name, np.zeros((1, sizes[signal])))[-1]
        for name, signal in TERMINAL_ARGUMENTS.items()
    ]
    ends = np.cumsum([len(row) for row in rows]).tolist()
    aims = np.concatenate(rows)
    places = dict(zip(TERMINAL_ARGUMENTS, map(slice, [0, *ends], ends), strict=True))

    # A step costs 1/2 |on_x x + on_u u - targets aims|^2.
    (A, B, C) = (steps[name][-1] for name in "ABC")
    (nx, nu, ny) = (sizes[s] for s in "xuy")
    Rx, Ru, Ry = (
        square_root(as_matrices(steps.get(name, np.zeros((1, size)))[-1:]))[0]
        for name, size in (("Q", nx), ("R", nu), ("Qy", ny))
    )
    D = steps["D"][-1] if "D" in steps else np.zeros((ny, nu))
    on_x = np.vstack([Rx, np.zeros((nu, nx)), Ry @ C])
    on_u = np.vstack([np.zeros((nx, nu)), Ru, Ry @ D])
    targets = np.zeros((len(on_x), len(aims)))
    targets[:nx, places["x_ref"]] = Rx
    targets[nx : nx + nu, places["u_ref"]] = Ru
    targets[nx + nu :, places["y_ref"]] = Ry
    targets[nx + nu :, places["y_offset"]] = -Ry

    seen = _seen(A, on_x)
    A = A[np.ix_(seen, seen)]
    B = B[seen]
    on_x = on_x[:, seen]
    try:
        now, closed, root, total = _regulator(A, B, on_x, on_u)
    except ValueError:
        has_steady_states = np.linalg.matrix_rank(np.hstack([A - np.eye(len(A)), B])) == len(A)
        names = "" if has_steady_states else _given(aims, places)
        raise ValueError(
            "QT='lqr' has no solution: the inputs cannot stabilize the model, or the weights do "
            f"not determine them.{f' So there is no steady state for {names}.' * bool(names)} "
            "Give QT as a matrix."
        ) from None

    # The slope at zero of the cost from x[T] on. Without a D, Qy weighs x[T] by itself.
    later = root @ closed
    own = len(now) if "D" in steps else nx + nu
    pushes = np.eye(nx, len(aims), places["affine"].start)[seen]
    slope = total.T @ (later.T @ root @ pushes - now.T @ targets) + now[own:].T @ targets[own:]
    root = np.vstack([now[:own], later])
    lengths = np.linalg.norm(root, axis=0)
    lengths[lengths == 0] = 1
    inverse = np.linalg.pinv(root / lengths, rtol=1e-7) / lengths[:, None]
    weight = np.zeros((nx, nx))
    centring = np.zeros((nx, len(aims)))
    weight[np.ix_(seen, seen)] = root.T @ root
    centring[seen] = -inverse @ (inverse.T @ slope)
    return TerminalCost(weight, centring if _radius(closed) < MARGINAL else None, aims, places)


def _radius(A: FloatArray) -> float:
    return float(np.abs(np.linalg.eigvals(A)).max(initial=0))


def _seen(A: FloatArray, on_x: FloatArray) -> np.ndarray:
    """Mark the states that lead to a cost. The others may drift, but must not run away."""
    seen = on_x.any(axis=0)
    while (A[seen].any(axis=0) & ~seen).any():
        seen |= A[seen].any(axis=0)
    return np.asarray(seen) | (_radius(A[np.ix_(~seen, ~seen)]) > 1 / MARGINAL)


def _regulator(
    A: FloatArray, B: FloatArray, on_x: FloatArray, on_u: FloatArray
) -> tuple[FloatArray, ...]:
    """Give the LQ loop: a step's cost rows, its matrix, a root of P, and the sum of its powers.

    SciPy's P is accurate only beside its largest entry. Its gain starts Newton's method, in which
    each P is summed by doubling the horizon. That keeps every state's own accuracy.
    """
    if len(A) == 0:
        return on_x, A, A, A
    R = on_u.T @ on_u
    cross = on_x.T @ on_u
    P = scipy.linalg.solve_discrete_are(A, B, on_x.T @ on_x, R, s=cross)
    for _ in range(2):
        gain = np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A + cross.T)
        now = on_x - on_u @ gain
        closed = A - B @ gain
        if not _radius(closed) < 1 / MARGINAL:
            raise ValueError("The loop is unstable.")
        root = now
        power = closed
        total = np.eye(len(A))
        for _ in range(32):
            if (np.abs(root @ power) <= 1e-16 * np.linalg.norm(root, axis=0)).all():
                break
            root = np.linalg.qr(np.vstack([root, root @ power])).R
            total = total + total @ power
            power = power @ power
        P = root.T @ root
    return now, closed, root, total

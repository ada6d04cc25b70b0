"""The optimization problem of one step of linear model predictive control."""

from collections.abc import Mapping
from copy import deepcopy
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from pcls._typing import FloatArray, IntArray
from pcls.problems import checks, conflicts, limits, stacking, state_space
from pcls.problems.cls import CLSProblem
from pcls.problems.stacked import Stacked, dense
from pcls.problems.weights import weight

Optional = ArrayLike | None


class MPCProblem:
    """Plan `horizon` inputs for ``x[k+1] = A x[k] + B u[k] + affine``, from the state `x0`.

    The variables are ``z = [u[0], x[1], ..., u[T-1], x[T]]``. The cost is half the sum of the
    quadratic terms, such as ``(x - x_ref)' Q (x - x_ref)``. Matrices, references and bounds are
    constant or have a leading time axis; as attributes they all have it. A weight may be singular,
    and may be given as a scalar or a diagonal. What is absent is zero, or unbounded.

    Parameters
    ----------
    A, B, affine
        The model.
    horizon
        The number T of steps.
    x0
        The current state.
    Q, QT, x_ref
        Weight and reference of x[1..T]. QT replaces Q at T.
    C, Qy, y_ref
        The outputs ``y[k] = C x[k]`` for k = 1..T, their weight and their reference.
    R, u_ref
        Weight and reference of the inputs.
    R_delta, u_prev
        Weight of the increments ``du[k] = u[k] - u[k-1]``, and the input u[-1].
    u_min, u_max, du_min, du_max, x_min, x_max, y_min, y_max
        Bounds. An infinite or None entry is no bound.
    soft
        Makes bounds soft: ``{"y": 1e4}`` adds ``1e4 / 2`` times each squared violation of an output
        bound to the cost. Keys are "u", "du", "x" and "y". A value may have an entry for each
        component, where infinity keeps that bound hard.
    control_horizon
        The number of free moves; all by default.
    input_tail
        After the free moves, "hold" the last one, or apply "zero" (for inputs that are increments).
    """

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        *,
        horizon: int,
        x0: ArrayLike,
        Q: Optional = None,
        QT: Optional = None,
        x_ref: Optional = None,
        C: Optional = None,
        Qy: Optional = None,
        y_ref: Optional = None,
        R: Optional = None,
        u_ref: Optional = None,
        R_delta: Optional = None,
        u_prev: Optional = None,
        u_min: Optional = None,
        u_max: Optional = None,
        du_min: Optional = None,
        du_max: Optional = None,
        x_min: Optional = None,
        x_max: Optional = None,
        y_min: Optional = None,
        y_max: Optional = None,
        affine: Optional = None,
        soft: Mapping[str, ArrayLike] | None = None,
        control_horizon: int | None = None,
        input_tail: Literal["hold", "zero"] = "hold",
    ) -> None:
        given = {name: value for name, value in locals().items() if name != "self"}
        self._arguments: dict[str, Any] = {
            name: deepcopy(value) for name, value in given.items() if value is not None
        }
        self.horizon = T = checks.count("horizon", horizon)
        A, B = state_space.model_matrices(A, B)
        self.nx, self.nu = nx, nu = B.shape[-2:]
        limits.require_solvable(T, nx, nu)
        self.A, self.B = checks.matrices("A", A, T), checks.matrices("B", B, T)
        self.C = _output_map(given, T, nx)
        self.ny = ny = self.C.shape[1]
        self.x0 = checks.vector("x0", x0, nx, "state")
        self.affine = checks.vectors("affine", affine, T, nx, "state")
        self.u_prev = (
            np.zeros(nu) if u_prev is None else checks.vector("u_prev", u_prev, nu, "input")
        )

        self.Q = weight("Q", Q, T, nx, "state")
        if QT is not None:
            self.Q[-1] = weight("QT", QT, 1, nx, "state")[0]
        self.Qy = weight("Qy", Qy, T, ny, "output")
        self.R = weight("R", R, T, nu, "input")
        self.R_delta = weight("R_delta", R_delta, T, nu, "input")
        self.x_ref = checks.vectors("x_ref", x_ref, T, nx, "state")
        self.y_ref = checks.vectors("y_ref", y_ref, T, ny, "output")
        self.u_ref = checks.vectors("u_ref", u_ref, T, nu, "input")

        self.u_min, self.u_max = checks.bounds("u", u_min, u_max, T, nu, "input")
        self.du_min, self.du_max = checks.bounds("du", du_min, du_max, T, nu, "input")
        self.x_min, self.x_max = checks.bounds("x", x_min, x_max, T, nx, "state")
        self.y_min, self.y_max = checks.bounds("y", y_min, y_max, T, ny, "output")
        self.soft = _soft_weights(soft, {"u": nu, "du": nu, "x": nx, "y": ny})
        limits.require_solvable(T, nx, nu, sum(map(len, self.soft.values())))

        moves = T if control_horizon is None else checks.count("control_horizon", control_horizon)
        if moves > T:
            raise ValueError(
                f"control_horizon is {moves} but the horizon is {T}. "
                "There cannot be more free moves than steps."
            )
        if input_tail not in ("hold", "zero"):
            raise ValueError(f"input_tail must be 'hold' or 'zero', not {input_tail!r}.")
        self.control_horizon, self.input_tail = moves, input_tail

    @classmethod
    def from_square_roots(
        cls,
        A: ArrayLike,
        B: ArrayLike,
        *,
        Rx: Optional = None,
        Ru: Optional = None,
        Ry: Optional = None,
        Rdu: Optional = None,
        **arguments: Any,
    ) -> Self:
        """Build a problem from the paper's weights, as in ``|Rx (x - x_ref)|^2``.

        `Rx`, `Ru`, `Ry` and `Rdu` are square roots of Q, R, Qy and R_delta: scalars, diagonals, or
        matrices with any number of rows. `A`, `B` and the other `arguments` are the constructor's.
        """
        roots = {("Rx", "Q"): Rx, ("Ru", "R"): Ru, ("Ry", "Qy"): Ry, ("Rdu", "R_delta"): Rdu}
        for (name, square), value in roots.items():
            if value is None:
                continue
            if square in arguments:
                raise ValueError(f"{name} and {square} are the same weight. Give only one.")
            root = checks.numbers(name, value)
            arguments[square] = root**2 if root.ndim < 2 else root.mT @ root
        return cls(A, B, **arguments)

    @classmethod
    def from_state_space(cls, system: Any, *, dt: float | None = None, **arguments: Any) -> Self:
        """Build a problem on a python-control or scipy.signal state-space `system`.

        A continuous one is discretized by a zero-order hold at `dt`. Its D must be zero. The other
        `arguments` are the constructor's.
        """
        return cls(**state_space.system_arguments(system, dt, arguments))

    def replace(self, **changes: Any) -> Self:
        """Give a new problem with `changes` to the constructor's arguments."""
        return type(self)(**(self._arguments | changes))

    @cached_property
    def stacked(self) -> Stacked:
        """The problem as solvers see it, in sparse matrices."""
        return stacking.stack(self)

    @property
    def state_weights(self) -> FloatArray:
        """The weight on each state, with that on the outputs."""
        return self.Q + self.C.mT @ self.Qy @ self.C if self.ny else self.Q

    @cached_property
    def stage_weights(self) -> FloatArray:
        """Each step's weight on ``[u[k], x[k+1]]``, followed by du[k] if that is weighted."""
        blocks = [self.R, self.state_weights, *([self.R_delta] if self.R_delta.any() else [])]
        return np.ascontiguousarray(scipy.linalg.block_diag(*blocks))

    def to_cls(self) -> CLSProblem:
        """Give the same problem in the paper's general form, in dense matrices."""
        form = self.stacked
        A, C, G = dense(form.A), dense(form.C), dense(form.G)
        return CLSProblem(A, form.b, C=C, e=form.e, G=G, g=form.g, slacks=form.slacks)

    def explain_conflict(self, rows: IntArray) -> str:
        """Say which bounds these `rows` of ``stacked.G`` are, given that they cannot all hold."""
        return conflicts.explain(self, rows)

    def __repr__(self) -> str:
        return f"MPCProblem({self.nx} states, {self.nu} inputs, horizon {self.horizon})"


def _output_map(given: dict[str, Any], horizon: int, nx: int) -> FloatArray:
    if given["C"] is None:
        for name in ("Qy", "y_ref", "y_min", "y_max"):
            if given[name] is not None:
                raise ValueError(f"{name} is given but C is not. C defines the outputs y = C x.")
        return np.zeros((horizon, 0, nx))
    C = checks.matrices("C", checks.numbers("C", given["C"]), horizon)
    if C.shape[2] != nx:
        hint = "; is it transposed?" if C.shape[1] == nx else "."
        raise ValueError(
            f"C has {C.shape[2]} columns but A is {nx} x {nx}. "
            f"C needs one column for each state{hint}"
        )
    return C


def _soft_weights(soft: Any, sizes: dict[str, int]) -> dict[str, FloatArray]:
    if soft is not None and not isinstance(soft, Mapping):
        raise ValueError(f"soft must map bounds to weights, as in {{'x': 1e4}}, not be {soft!r}.")
    weights = {}
    for name, value in (soft or {}).items():
        if name not in sizes:
            raise ValueError(f"soft has the key {name!r}. Its keys are {', '.join(sizes)}.")
        label = f"soft[{name!r}]"
        weights[name] = checks.vectors(label, value, 1, sizes[name], name, unbounded=np.inf)[0]
        if (weights[name] <= 0).any():
            raise ValueError(f"{label} must be positive. To drop a bound, leave the bound out.")
    return weights

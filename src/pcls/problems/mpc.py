"""The optimization problem of one step of linear model predictive control."""

from typing import Any, Self

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from pcls._typing import FloatArray, IntArray
from pcls._utils.lazy import lazy
from pcls.problems import infeasibility_message, mpc_matrices, state_space, validation
from pcls.problems.cls import CLSProblem
from pcls.problems.matrices import MatrixForm, dense
from pcls.problems.mpc_data import MPCData, Optional


class MPCProblem(MPCData):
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
        Weight and reference of x[1..T]. QT replaces Q at T. With "lqr" the cost at T is that of
        all later steps without bounds, for the last step's model, weights, references and offsets.
    C, Qy, y_ref
        The outputs ``y[k] = C x[k]`` for k = 1..T, their weight and their reference.
    D, y_offset
        They make that ``y = C x + D u + y_offset``. With a non-zero D, k is 0..T-1.
    R, u_ref
        Weight and reference of the inputs.
    R_delta, u_prev
        Weight of the increments ``du[k] = u[k] - u[k-1]``, and the input u[-1].
    u_min, u_max, du_min, du_max, x_min, x_max, y_min, y_max
        Bounds. An infinite or None entry is no bound.
    Gx, Gu, g
        ``Gx x[k] + Gu u[k] <= g`` for k = 0..T-1.
    GT, gT, xT_min, xT_max
        ``GT x[T] <= gT``, and bounds on x[T].
    soft
        Makes bounds soft: ``{"y": 1e4}`` adds ``1e4 / 2`` times each squared violation of an output
        bound to the cost. Keys are "u", "du", "x", "y", "g", "gT" and "xT". A value may have an
        entry for each component, where infinity keeps that bound hard.
    control_horizon
        The number of free moves; all by default.
    input_tail
        After the free moves, "hold" the last one, or apply "zero" (for inputs that are increments).
    move_blocks
        The lengths of the runs over which the input is held. They sum to the horizon.
    dt, names
        The sample time, and lists of names under the keys "u", "x" and "y". They label figures and
        tables, and a reduction is checked against dt.
    """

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
            root = validation.numbers(name, value)
            arguments[square] = root**2 if root.ndim < 2 else root.mT @ root
        return cls(A, B, **arguments)

    @classmethod
    def from_state_space(cls, system: Any, *, dt: float | None = None, **arguments: Any) -> Self:
        """Build a problem on a python-control or scipy.signal state-space `system`.

        A continuous one is discretized by a zero-order hold at `dt`. The other
        `arguments` are the constructor's.
        """
        return cls(**state_space.system_arguments(system, dt, arguments))

    def replace(self, **changes: Any) -> Self:
        """Give a new problem with `changes` to the constructor's arguments."""
        return type(self)(**(self._arguments | changes))

    @lazy
    def stacked(self) -> MatrixForm:
        """The problem as solvers see it, in sparse matrices."""
        return mpc_matrices.stack(self)

    @property
    def state_weights(self) -> FloatArray:
        """The weight on each state, with that on the outputs."""
        return self.Q + self.C.mT @ self.Qy @ self.C if self.ny else self.Q

    @lazy
    def stage_weights(self) -> FloatArray:
        """Each step's weight on ``[u[k], x[k+1]]``, followed by du[k] if that is weighted."""
        blocks = [self.R, self.state_weights, *([self.R_delta] if self.R_delta.any() else [])]
        return np.ascontiguousarray(scipy.linalg.block_diag(*blocks))

    def to_cls(self) -> CLSProblem:
        """Give the same problem in the paper's general form, in dense matrices."""
        form = self.stacked
        A = dense(form.A)
        C = dense(form.C)
        G = dense(form.G)
        return CLSProblem(A, form.b, C=C, e=form.e, G=G, g=form.g, slacks=form.slacks)

    def explain_conflict(self, rows: IntArray) -> str:
        """Say which bounds these `rows` of ``stacked.G`` are, given that they cannot all hold."""
        return infeasibility_message.explain(self, rows)

    def __repr__(self) -> str:
        return f"MPCProblem({self.nx} states, {self.nu} inputs, horizon {self.horizon})"

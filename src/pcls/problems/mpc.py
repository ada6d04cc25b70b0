"""The optimization problem of one step of linear model predictive control.

This is the problem of the paper's Section V, a constrained least-squares problem whose equalities
are the dynamics. Feed-through, terminal constraints and the LQR terminal cost are our additions.
`pcls.problems.mpc_data` validates the arguments.
"""

from typing import Any, Self

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from pcls._typing import FloatArray, IntArray
from pcls._utils.lazy import lazy
from pcls.problems import infeasibility_message, mpc_matrices, state_space, validation
from pcls.problems.cls import CLSProblem
from pcls.problems.matrices import MatrixForm, to_dense
from pcls.problems.mpc_data import MPCData, OptionalArray


class MPCProblem(MPCData):
    """A linear MPC problem in the variables ``z = [u[0], x[1], ..., u[T-1], x[T]]``.

    With ``|d|_W^2 = d' W d``, it is::

        min  1/2 sum_k |x[k+1] - x_ref|_Q^2 + |y[k+1] - y_ref|_Qy^2
                       + |u[k] - u_ref|_R^2 + |u[k] - u[k-1]|_R_delta^2
        subject to  x[k+1] = A x[k] + B u[k] + affine,  x[0] = x0,  and the bounds below.

    Except for the terminal ones, matrices, references and bounds are constant or have a leading
    time axis; as attributes they all have it. A weight may be singular, and may be given as a
    scalar or a diagonal. An absent weight or reference is zero, and an absent bound is infinite.

    Parameters
    ----------
    A, B, affine
        The model.
    horizon
        The number T of steps.
    x0
        The current state.
    Q, QT, x_ref
        Weight and reference of x[1..T]. QT replaces Q at T. With "lqr", the terminal cost is the
        unconstrained infinite-horizon cost of the last step's model, weights and references.
    C, Qy, y_ref
        The outputs ``y[k] = C x[k]`` for k = 1..T, their weight and their reference.
    D, y_offset
        With these, the outputs are ``y = C x + D u + y_offset``.
        With a non-zero D, k is 0..T-1.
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
        The lengths of the blocks over which the input is held. They sum to the horizon.
    dt, names
        The sample time, and lists of names under the keys "u", "x" and "y". They label figures and
        tables, and a reduction is checked against dt.

    Raises
    ------
    ValueError
        If an argument has the wrong shape or value. The message names it.

    Examples
    --------
    An integrator is steered from 2 to 0 with bounded inputs.

    >>> problem = pcls.MPCProblem(1, 1, horizon=2, x0=2, Q=1, R=0.01, u_min=-0.5)
    >>> pcls.solve(problem).u.ravel()
    array([-0.5, -0.5])
    """

    @classmethod
    def from_square_roots(
        cls,
        A: ArrayLike,
        B: ArrayLike,
        *,
        Rx: OptionalArray = None,
        Ru: OptionalArray = None,
        Ry: OptionalArray = None,
        Rdu: OptionalArray = None,
        **arguments: Any,
    ) -> Self:
        """Build a problem from the paper's weights, as in ``|Rx (x - x_ref)|^2``.

        Parameters
        ----------
        A, B
            The model.
        Rx, Ru, Ry, Rdu
            Square roots of Q, R, Qy and R_delta. Each is a scalar, a diagonal, or a matrix with any
            number of rows.
        **arguments
            The other arguments of `MPCProblem`.

        Returns
        -------
        MPCProblem
            The problem with ``Q = Rx' Rx``, and likewise for the other weights.

        Examples
        --------
        >>> pcls.MPCProblem.from_square_roots(1, 1, Rx=3, horizon=2, x0=0).Q[0]
        array([[9.]])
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
        """Build a problem on a state-space object.

        Parameters
        ----------
        system
            A state-space model of python-control or scipy.signal.
        dt
            The sample time at which a continuous model is discretized, by a zero-order hold.
        **arguments
            The other arguments of `MPCProblem`.

        Returns
        -------
        MPCProblem
            The problem with the model's A, B, C and D in discrete time.

        Examples
        --------
        >>> from scipy.signal import StateSpace
        >>> integrator = StateSpace(0, 1, 1, 0)
        >>> pcls.MPCProblem.from_state_space(integrator, dt=0.5, horizon=2, x0=0).B[0]
        array([[0.5]])
        """
        return cls(**state_space.system_arguments(system, dt, arguments))

    def replace(self, **changes: Any) -> Self:
        """Copy the problem with some arguments changed.

        Parameters
        ----------
        **changes
            New values for arguments of `MPCProblem`. None removes an optional one.

        Returns
        -------
        MPCProblem
            A new problem, validated again.

        Examples
        --------
        >>> pcls.MPCProblem(1, 1, horizon=2, x0=0).replace(horizon=5)
        MPCProblem(1 states, 1 inputs, horizon 5)
        """
        return type(self)(**(self._arguments | changes))

    @lazy
    def stacked(self) -> MatrixForm:
        """The general matrix form of the problem, in sparse matrices."""
        return mpc_matrices.to_matrix_form(self)

    @property
    def state_weights(self) -> FloatArray:
        """Each step's whole weight on the state, ``Q + C' Qy C``, provided that D is zero."""
        if not self.ny:
            return self.Q
        return self.Q + self.C.mT @ self.Qy @ self.C

    @lazy
    def stage_weights(self) -> FloatArray:
        """Each step's weight on ``[u[k], x[k+1]]``, followed by du[k] if that is weighted.

        Like `state_weights`, it ignores D.
        """
        blocks = [self.R, self.state_weights]
        if self.R_delta.any():
            blocks.append(self.R_delta)
        return np.ascontiguousarray(scipy.linalg.block_diag(*blocks))

    def to_cls(self) -> CLSProblem:
        """Convert the problem to the paper's general form, in dense matrices.

        Returns
        -------
        CLSProblem
            The same problem in z, with the dynamics as its equalities.

        Examples
        --------
        >>> pcls.MPCProblem(1, 1, horizon=3, x0=0, R=1, u_max=1).to_cls()
        CLSProblem(6 variables, 3 equalities, 3 inequalities)
        """
        form = self.stacked
        A = to_dense(form.A)
        C = to_dense(form.C)
        G = to_dense(form.G)
        return CLSProblem(A, form.b, C=C, e=form.e, G=G, g=form.g, slacks=form.slacks)

    def explain_conflict(self, rows: IntArray) -> str:
        """Explain an infeasibility in terms of the problem's arguments.

        Parameters
        ----------
        rows
            The rows of ``stacked.G`` in a Farkas certificate, which cannot all hold.

        Returns
        -------
        str
            The message of an infeasible `Solution`. It names the bounds and suggests a remedy.

        Examples
        --------
        >>> problem = pcls.MPCProblem(1, 1, horizon=1, x0=0, u_max=1, x_min=2)
        >>> problem.explain_conflict(np.array([0, 1]))
        "No trajectory meets x_min[0] = 2 at step 1 ... together with u_max[0] = 1 at step 0. ..."
        """
        return infeasibility_message.explain(self, rows)

    def __repr__(self) -> str:
        return f"MPCProblem({self.nx} states, {self.nu} inputs, horizon {self.horizon})"

"""The linear parameter-varying MPC of the CSTR (Section VI), and its closed loop.

The parameter vector of a step is ``theta = [T_r, C_A, previous T_c, reference, next reference]``.
At every step the plant is linearized at theta and discretized. The model's state is extended to
``x = [T_r, C_A, previous T_c]``, so that its input is the increment du of T_c. The problem is

    minimize    sum_k (C_A[k+1] - next reference)^2 + (R_du du[k])^2
    subject to  x[k+1] = A x[k] + B du[k] + affine term,
                bounds on du[k] and on T_c[k],
                du[k] = 0 for k >= n.

The control horizon n is the number of free moves, and is called `moves` here.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from itertools import pairwise
from typing import Any, Literal

import numpy as np
import scipy.linalg
from pydantic import Field, PositiveFloat, PositiveInt

import pcls
from pcls.internal import FloatArray, rotate_subspaces
from pcls_bench.api.settings import Interval, Settings
from pcls_bench.models.cstr import CSTR

ControlLaw = Callable[..., pcls.Solution]
"""A function from theta to the solution of that step's MPC problem."""


@cache
def _state_bounds(horizon: int, bounded_steps: int, low: float, high: float) -> FloatArray:
    """Return the lower and upper state bounds. Only T_c is bounded, in the first steps."""
    bounds = np.full((2, horizon, 3), [[[-np.inf]], [[np.inf]]])
    bounds[:, :bounded_steps, 2] = [[low], [high]]
    return bounds


class Design(Settings):
    """The plant, the design of its MPC controller, and the distribution of its references."""

    reactor: CSTR
    horizon: PositiveInt = Field(description="prediction horizon T")
    coolant_range: Interval = Field(description="bounds on the input T_c [K]")
    largest_move: PositiveFloat = Field(description="bound on the increment of T_c in one step [K]")
    bounded_moves: PositiveInt | None = Field(
        None, description="number of free moves to which the input bounds apply; null for all"
    )
    predictor: Literal["euler", "exact"] = Field(
        description="how the linearized model is discretized: forward Euler or a zero-order hold"
    )
    coordinates: Literal["deviation", "absolute"] = Field(
        description="whether z measures the states from the linearization point or from zero"
    )
    reference_range: Interval = Field(
        description="range from which set-points are drawn uniformly [kmol/m3]"
    )
    switch_probability: float = Field(
        gt=0, le=1, description="probability of a new set-point at each step"
    )

    def constraint_horizon(self, moves: int) -> int:
        """Return the number of steps with bounds. After the last free move, bounds only repeat."""
        if self.bounded_moves is None:
            return moves
        return min(moves, self.bounded_moves)

    def linearize(self, theta: FloatArray, moves: int) -> dict[str, Any]:
        """Linearize the plant at theta, and return the `pcls.MPCProblem` arguments that vary.

        The whole horizon tracks the next reference. The current reference does not enter, because
        the input has no effect on the predicted C_A one step ahead.
        """
        T, CA, coolant, _, next_reference = theta.tolist()
        reactor = self.reactor
        h = reactor.sample_time

        # The Jacobian is [[a11, a12, b1], [a21, a22, 0]].
        (a11, a12, b1), (a21, a22, _) = reactor.jacobian(T, CA)
        dT, dCA = reactor.derivative(T, CA, coolant)

        # The transition matrix acts on [T_r, C_A, T_c, 1], as deviations from theta.
        if self.predictor == "euler":
            entries = (
                1 + h * a11, h * a12,     h * b1, h * dT,
                h * a21,     1 + h * a22, 0,      h * dCA,
                0,           0,           1,      0,
            )  # fmt: skip
            transition = np.array(entries).reshape(3, 4)
        else:
            continuous = np.array(
                [[a11, a12, b1, dT], [a21, a22, 0, dCA], [0, 0, 0, 0], [0, 0, 0, 0]]
            )
            transition = scipy.linalg.expm(h * continuous)
        A = transition[:3, :3]
        affine = transition[:3, 3]

        if self.coordinates == "absolute":
            x0 = theta[:3]
            affine = affine + x0 - A @ x0
            concentration_origin = 0.0
            coolant_origin = 0.0
        else:
            x0 = np.zeros(3)
            concentration_origin = CA
            coolant_origin = coolant

        bounds = _state_bounds(self.horizon, self.constraint_horizon(moves), *self.coolant_range)
        bounds = bounds - coolant_origin
        return {
            "A": A,
            "B": A[:, 2:],  # an increment acts exactly as the previous T_c does
            "affine": affine,
            "x0": x0,
            "x_ref": np.array((0.0, next_reference - concentration_origin, 0.0)),
            "x_min": bounds[0],
            "x_max": bounds[1],
        }

    def problem(self, theta: FloatArray, moves: int, increment_weight: float) -> pcls.MPCProblem:
        """Return the MPC problem at theta.

        `increment_weight` is the paper's R_du, the square root of the weight on du^2.
        """
        u_max = np.full((self.horizon, 1), np.inf)
        u_max[: self.constraint_horizon(moves)] = self.largest_move
        return pcls.MPCProblem(
            **self.linearize(theta, moves),
            horizon=self.horizon,
            control_horizon=moves,
            input_tail="zero",
            Q=[0, 1, 0],
            R=increment_weight**2,
            u_min=-u_max,
            u_max=u_max,
        )

    def initial_problem(self, moves: int, increment_weight: float) -> pcls.MPCProblem:
        """Return the MPC problem at the initial state, with both references at zero."""
        theta = np.array([*self.reactor.start, 0, 0])
        return self.problem(theta, moves, increment_weight)

    def controller(
        self,
        moves: int,
        increment_weight: float,
        rotation: Callable[[FloatArray], FloatArray] | None = None,
        **options: Any,
    ) -> ControlLaw:
        """Return a control law that passes a new linearization to a `pcls.Controller` at each step.

        The `options` are those of `pcls.Controller`. If they hold a reduction that was trained in
        other coordinates, ``rotation(theta)`` must return the matrix from those to pcls's.

        The control law takes theta and two optional arguments. `preview` is added to the state
        reference over the horizon. `parameters` replaces theta as the input of the classifier.
        """
        controller = pcls.Controller(self.initial_problem(moves, increment_weight), **options)

        def control_law(
            theta: FloatArray, preview: FloatArray | float = 0.0, parameters: Any = None
        ) -> pcls.Solution:
            changes = self.linearize(theta, moves)
            x = changes.pop("x0")
            reference = changes.pop("x_ref") + preview
            if parameters is None:
                parameters = theta
            if rotation and options.get("reduction"):
                # Passing a new, rotated reduction instead would take as long as five steps.
                rotate_subspaces(controller, rotation(theta))
            return controller.step(x, reference, parameters=parameters, **changes)

        return control_law

    def random_reference(self, rng: np.random.Generator) -> Iterator[float]:
        """Yield an endless, piecewise constant reference with random set-points."""
        set_point = rng.uniform(*self.reference_range)
        while True:
            yield set_point
            if rng.random() < self.switch_probability:
                set_point = rng.uniform(*self.reference_range)

    def closed_loop(
        self, control_law: ControlLaw, reference: Iterable[float]
    ) -> Iterator[tuple[FloatArray, pcls.Solution, float]]:
        """Simulate the closed loop, and yield theta, the solution and the applied T_c of each step.

        A step whose solve fails keeps the previous T_c. If the simulation diverges, this raises
        OverflowError.
        """
        T, CA, coolant = self.reactor.start
        for set_point, next_set_point in pairwise(reference):
            if not T > 0:  # also true for NaN
                raise OverflowError("The simulated reactor has run away.")
            theta = np.array([T, CA, coolant, set_point, next_set_point])
            solution = control_law(theta)
            if solution.u is not None:
                coolant += float(solution.u[0, 0])
            yield theta, solution, coolant
            T, CA = self.reactor.advance(T, CA, coolant)

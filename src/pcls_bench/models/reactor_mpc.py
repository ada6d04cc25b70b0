"""The paper's linear parameter-varying MPC of the reactor, and its closed loop.

The parameters of a step are ``theta = [T_r, C_A, previous T_c, reference, next reference]``.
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
from pcls_bench.models.reactor import Reactor

Control = Callable[..., pcls.Solution]
"""Gives the solution for theta."""


@cache
def _state_limits(horizon: int, bounded: int, low: float, high: float) -> FloatArray:
    """Give the lower and the upper bounds, which only T_c has, in the first `bounded` steps."""
    limits = np.full((2, horizon, 3), [[[-np.inf]], [[np.inf]]])
    limits[:, :bounded, 2] = [[low], [high]]
    return limits


class Design(Settings):
    """The plant, its MPC problem and the law of its references."""

    reactor: Reactor
    horizon: PositiveInt = Field(description="prediction horizon T")
    coolant_range: Interval = Field(description="bounds on T_c [K]")
    largest_move: PositiveFloat = Field(description="bound on the change of T_c in one step [K]")
    bounded_moves: PositiveInt | None = Field(
        None, description="how many of the free moves have these bounds; null for all"
    )
    predictor: Literal["euler", "exact"] = Field(
        description="how the linearized model is discretized: Euler's rule or a zero-order hold"
    )
    coordinates: Literal["deviation", "absolute"] = Field(
        description="whether z measures states from the point of linearization or from zero"
    )
    reference_range: Interval = Field(description="set-points are uniform in this range [kmol/m3]")
    switch_probability: float = Field(gt=0, le=1, description="chance of a new set-point at a step")

    def bounded(self, moves: int) -> int:
        """Count the moves with bounds. After the last free move they would only repeat."""
        return min(moves, self.bounded_moves or moves)

    def arguments(self, theta: FloatArray, moves: int) -> dict[str, Any]:
        """Linearize at theta. The state is ``[T_r, C_A, previous T_c]``, the input T_c's increment.

        The predictor's C_A one step ahead does not depend on the input, so only the next reference
        matters. The result holds the arguments of `pcls.MPCProblem` that depend on theta.
        """
        T, CA, coolant, _, following = theta.tolist()
        reactor = self.reactor
        h = self.reactor.sample_time
        ((a, b, c), (d, e, _)), (dT, dCA) = (
            reactor.jacobian(T, CA),
            reactor.derivative(T, CA, coolant),
        )
        if self.predictor == "euler":  # of [T_r, C_A, T_c, 1], measured from the point
            entries = 1 + h * a, h * b, h * c, h * dT, h * d, 1 + h * e, 0, h * dCA, 0, 0, 1, 0
            step = np.array(entries).reshape(3, 4)
        else:
            step = scipy.linalg.expm(h * np.array([[a, b, c, dT], [d, e, 0, dCA], *[[0] * 4] * 2]))
        A = step[:3, :3]
        drift = step[:3, 3]
        x0: FloatArray = np.zeros(3)
        if self.coordinates == "absolute":
            x0 = theta[:3]
            drift = drift + theta[:3] - A @ theta[:3]
            CA = 0.0
            coolant = 0.0
        limits = _state_limits(self.horizon, self.bounded(moves), *self.coolant_range) - coolant
        return {
            "A": A,
            "B": A[:, 2:],
            "affine": drift,
            "x0": x0,
            "x_ref": np.array((0.0, following - CA, 0.0)),
            "x_min": limits[0],
            "x_max": limits[1],
        }

    def problem(self, theta: FloatArray, moves: int, increment_weight: float) -> pcls.MPCProblem:
        """Give the problem at theta. `increment_weight` is a square root, as in the paper."""
        u_max = np.full((self.horizon, 1), np.inf)
        u_max[: self.bounded(moves)] = self.largest_move
        return pcls.MPCProblem(
            **self.arguments(theta, moves),
            horizon=self.horizon,
            control_horizon=moves,
            input_tail="zero",
            Q=[0, 1, 0],
            R=increment_weight**2,
            u_min=-u_max,
            u_max=u_max,
        )

    def controller(
        self,
        moves: int,
        increment_weight: float,
        turn: Callable[[FloatArray], FloatArray] | None = None,
        **options: Any,
    ) -> Control:
        """Give a `pcls.Controller`, with its `options`, that gets a new model at every step.

        If its reduction is in other coordinates, ``turn(theta)`` gives the matrix to ours.
        """
        start = np.array([*self.reactor.start, 0, 0])
        controller = pcls.Controller(self.problem(start, moves, increment_weight), **options)

        def control(
            theta: FloatArray, preview: FloatArray | float = 0.0, parameters: Any = None
        ) -> pcls.Solution:
            changes = self.arguments(theta, moves)
            x = changes.pop("x0")
            reference = changes.pop("x_ref") + preview
            parameters = theta if parameters is None else parameters
            if turn and options.get("reduction"):  # a new reduction would cost five steps
                rotate_subspaces(controller, turn(theta))
            return controller.step(x, reference, parameters=parameters, **changes)

        return control

    def random_steps(self, rng: np.random.Generator) -> Iterator[float]:
        """Give an endless reference of random set-points."""
        level = rng.uniform(*self.reference_range)
        while True:
            yield level
            if rng.random() < self.switch_probability:
                level = rng.uniform(*self.reference_range)

    def closed_loop(
        self, control: Control, reference: Iterable[float]
    ) -> Iterator[tuple[FloatArray, pcls.Solution, float]]:
        """Give theta, the solution and the applied T_c of each step. A failed step holds T_c."""
        T, CA, coolant = self.reactor.start
        for now, following in pairwise(reference):
            if not T > 0:
                raise OverflowError("The simulated reactor has run away.")
            theta = np.array([T, CA, coolant, now, following])
            solution = control(theta)
            if solution.u is not None:
                coolant += float(solution.u[0, 0])
            yield theta, solution, coolant
            T, CA = self.reactor.advance(T, CA, coolant)

"""The receding-horizon controller."""

from collections.abc import Callable
from copy import deepcopy
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcls._typing import FloatArray
from pcls.control.parametric import Parametric, has_memory, own_reference, step_parameters, tracked
from pcls.control.prepared import Prepared
from pcls.problems import checks, state_space
from pcls.problems.mpc import MPCProblem
from pcls.problems.slacks import Slacks
from pcls.reduction.reduction import Reduction, require_fit
from pcls.solvers import solve
from pcls.solvers.solution import Solution


class ControlError(RuntimeError):
    """A step has no optimum. ``status`` says which kind of failure it is, and the message why."""

    def __init__(self, solution: Solution) -> None:
        super().__init__(f"{solution.status}: {solution.message}")
        self.status = solution.status


class Controller:
    """Model predictive control: ``u = controller(x, reference)``.

    While the model stays the same it is factorized once, and each step starts from the last one's
    active constraints. The controller remembers its last input and reference. A step without an
    optimum changes neither, and does not spoil later ones.

    Parameters
    ----------
    problem
        Its x0 is replaced at each step.
    reduction
        A `Reduction`, or the path of a saved one. It is used when the unconstrained optimum leaves
        the bounds. If its subspace cannot meet them, that step is solved exactly.
    slack_weight
        With a reduction, do as the paper does instead: soften the hard bounds by one slack with
        this square-root weight. No step is then solved exactly, and bounds may be violated.
    dt
        The sample time, for continuous models that are given to a step.
    """

    def __init__(
        self,
        problem: MPCProblem,
        reduction: Reduction | str | PathLike[str] | None = None,
        *,
        slack_weight: float | None = None,
        dt: float | None = None,
    ) -> None:
        if not isinstance(problem, MPCProblem):
            raise TypeError(
                f"problem must be an MPCProblem, not a {type(problem).__name__}. "
                "For a state-space object, see MPCProblem.from_state_space."
            )
        if isinstance(reduction, str | PathLike):
            reduction = Reduction.load(reduction)
        if reduction is not None:
            require_fit(reduction, problem.control_horizon * problem.nu)
        if slack_weight is not None and (reduction is None or not 0 < slack_weight < np.inf):
            raise ValueError("slack_weight must be positive and finite, and needs a reduction.")
        self._original = self._problem = problem
        self._reduction, self._slack_weight, self._dt = reduction, slack_weight, dt
        self._signal, self._has_memory = tracked(problem), has_memory(problem)
        self._prepared: dict[bool, Prepared] = {}
        self._changes: dict[str, Any] = {}
        self.reset()

    def reset(self) -> None:
        """Go back to the problem as it was given, with its model, its u_prev and its reference."""
        if self._changes:
            self._problem, self._prepared, self._changes = self._original, {}, {}
        self._u_prev, self._reference = self._original.u_prev, own_reference(self._original)

    def __call__(
        self, x: ArrayLike, reference: ArrayLike | None = None, **options: Any
    ) -> FloatArray:
        """Give the input to apply, or raise `ControlError`. The arguments are those of `step`."""
        if (solution := self._advance(x, reference, **options)) and solution.u is None:
            raise ControlError(solution)
        return self._u_prev.copy()

    def step(
        self,
        x: ArrayLike,
        reference: ArrayLike | None = None,
        *,
        u_prev: ArrayLike | None = None,
        model: Any = None,
        parameters: ArrayLike | None = None,
        **changes: Any,
    ) -> Solution:
        """Give the whole plan with its status; ``u[0]`` is the input to apply.

        Parameters
        ----------
        x
            The current state.
        reference
            For the outputs if they have a weight, and otherwise for the states. It is one vector,
            or one for each step ahead. By default it stays as it was.
        u_prev
            The input that was really applied last, if it was not the controller's.
        model
            A new state-space object of python-control or scipy.signal.
        parameters
            The reduction's theta, if it was not trained on those of `pcls reduce`.
        changes
            New values for arguments of `MPCProblem`, such as A, B and affine. They stay in force
            until `reset`, even if this step has no optimum. They are in discrete time, except that
            an affine term given with a continuous `model` is a rate like the model's own.
        """
        solution = self._advance(x, reference, u_prev, model, parameters, **changes)
        return solution or self._prepared[self._reference.ndim > 1].solution()

    def _advance(
        self,
        x: ArrayLike,
        reference: ArrayLike | None,
        u_prev: ArrayLike | None = None,
        model: Any = None,
        parameters: ArrayLike | None = None,
        **changes: Any,
    ) -> Solution | None:
        """Take a step. None stands for an optimum that the prepared laws found."""
        problem = self._problem
        if model is not None or changes:
            changes = self._news(model, changes)
        state = _vector("x", x, problem.nx, "state")
        last = self._u_prev if u_prev is None else _vector("u_prev", u_prev, problem.nu, "input")
        target = self._reference if reference is None else self._checked_reference(reference)

        def theta() -> FloatArray:
            return self._theta(state, target, last, parameters)

        if not changes:
            prepared = self._prepared.get(target.ndim > 1) or self._prepare(target.ndim > 1)
            prepared.u_prev[:], prepared.x[:], prepared.reference[:] = last, state, target.ravel()
            if prepared.solve(theta):
                self._u_prev, self._reference = prepared.first_input.copy(), target
                return None

        # A new model, or a step that needs a verdict on the problem as a whole.
        data = {"x0": checks.numbers("x", state), "u_prev": last}
        data[f"{self._signal}_ref"] = checks.numbers("reference", target)
        problem = problem.replace(**changes, **data)
        if changes:
            self._problem, self._prepared = problem, {}
            self._changes |= deepcopy(changes)
        solution = self._solve_afresh(problem, theta)
        if solution.u is not None:
            self._u_prev, self._reference = solution.u[0].copy(), target
        return solution

    def _news(self, model: Any, changes: dict[str, Any]) -> dict[str, Any]:
        """Give the changes that differ from those in force."""
        for name, remedy in {"x0": "x", f"{self._signal}_ref": "reference"}.items():
            if name in changes:
                raise ValueError(f"Give {name} to a step as its argument {remedy}.")
        if changes.get("horizon", self._problem.horizon) != self._problem.horizon:
            raise ValueError("The horizon cannot change between steps. Make a new Controller.")
        if changes.get("Qy") is not None and self._signal == "x":
            raise ValueError("This controller tracks the states. For Qy, make a new Controller.")
        if model is not None:
            known = {"horizon": self._problem.horizon} | changes
            changes = state_space.system_arguments(model, self._dt, known)
        return {
            name: value
            for name, value in changes.items()
            if name not in self._changes or not _equal(value, self._changes[name])
        }

    def _checked_reference(self, reference: ArrayLike) -> FloatArray:
        size = self._reference.shape[-1]
        if (
            isinstance(reference, np.ndarray)
            and reference.shape == (size,)
            and reference.dtype == float
        ):
            return reference.copy()
        each = "output" if self._signal == "y" else "state"
        steps = checks.vectors("reference", reference, self._problem.horizon, size, each)
        return steps[0] if (steps == steps[0]).all() else steps

    def _theta(
        self, x: FloatArray, reference: FloatArray, u_prev: FloatArray, given: ArrayLike | None
    ) -> FloatArray:
        assert self._reduction is not None
        size, each = self._reduction.n_parameters, "parameter that the reduction was trained on"
        if given is None:
            given = step_parameters(x, reference, u_prev if self._has_memory else None)
            if len(given) == size:
                return given
        return checks.vector("parameters", given, size, each)

    def _slacks(self, problem: MPCProblem) -> Slacks | None:
        """Add the shared slack to the rows that the problem leaves hard."""
        own, rows = problem.stacked.slacks, len(problem.stacked.g)
        if self._slack_weight is None:
            return None
        if own is None:
            return Slacks.shared(rows, self._slack_weight)
        V = np.column_stack([own.V, ~own.V.any(axis=1)])
        return Slacks(V, np.append(own.weights, self._slack_weight))

    def _prepare(self, preview: bool) -> Prepared:
        form = Parametric(self._problem, self._signal, preview, self._slacks(self._problem))
        self._prepared[preview] = Prepared(
            form, self._reduction, exact_fallback=self._slack_weight is None
        )
        return self._prepared[preview]

    def _solve_afresh(self, problem: MPCProblem, theta: Callable[[], FloatArray]) -> Solution:
        if self._reduction is not None:
            solution = self._reduction.solve(problem, theta(), slacks=self._slacks(problem))
            if solution.status == "optimal" or self._slack_weight is not None:
                return solution
        return solve(problem)


def _equal(one: Any, other: Any) -> bool:
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(_equal(one[key], other[key]) for key in one)
    return np.array_equal(one, other)


def _vector(name: str, value: ArrayLike, size: int, each: str) -> FloatArray:
    """Check a vector, but let the usual kind straight through: NaN fails the step's own checks."""
    if isinstance(value, np.ndarray) and value.shape == (size,) and value.dtype == np.float64:
        return value
    return checks.vector(name, value, size, each)

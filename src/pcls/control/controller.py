"""The receding-horizon controller."""

from copy import copy, deepcopy
from dataclasses import replace
from os import PathLike
from threading import RLock
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcls._typing import FloatArray
from pcls.control.reduced_controller import ReducedSteps
from pcls.problems import mpc_data, state_space, validation
from pcls.problems.mpc import MPCProblem
from pcls.problems.references import default_reference, step_parameters, tracked_variable
from pcls.problems.validation import FLOAT
from pcls.reduction.reduction import Reduction
from pcls.solvers.riccati import large_active_set
from pcls.solvers.riccati.driver import TASK_SOLVE_SHIFTED, run_task
from pcls.solvers.riccati.fallback import solve_with_fallbacks
from pcls.solvers.riccati.results import extract_solution
from pcls.solvers.riccati.stages import DYNAMICS, MPCStages
from pcls.solvers.riccati.workspace import BUDGET_EXCEEDED, OPTIMAL
from pcls.solvers.solution import Solution

_OVERWRITTEN = {*DYNAMICS, *mpc_data.VECTORS, *mpc_data.TERMINAL}
_RICCATI = ("A", "B", "C", "D")
_GUARDED = {"x0", "x_ref", "y_ref", "horizon", "Qy"}
_REBUILT = {"_lock", "_stages", "_views"}


class ControlError(RuntimeError):
    """A step has no optimum. ``status`` says which kind of failure it is, and the message why."""

    def __init__(self, solution: Solution) -> None:
        super().__init__(f"{solution.status}: {solution.message}")
        self.status = solution.status
        self._solution = solution

    def __reduce__(self) -> Any:
        return type(self), (self._solution,), vars(self)


class Controller:
    """Model predictive control: ``u = controller(x, reference)``.

    While the model stays the same it is factorized once, and each step starts from the last one's
    active constraints. The controller remembers its last input and reference. A step without an
    optimum changes neither, and does not spoil later ones. It can be copied and pickled, and
    threads that share it take turns.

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
    shortcut
        Whether a reduction is passed over when the unconstrained optimum meets the bounds.
    anchored
        With a reduction, solve the first step exactly, and lay each later subspace through the last
        plan, moved on by a step. With an exact model and a terminal set that the plant can stay in,
        that plan is feasible, so no bound is broken and no further step is solved exactly. That
        does not hold with held inputs, bounds on increments, or data that vary over the horizon.
        Each of these gets a warning, as do bounds on the states without a hard terminal set.

    Attributes
    ----------
    fallbacks
        How many steps so far took the slow way out; see `Solution`.
    """

    def __init__(
        self,
        problem: MPCProblem,
        reduction: Reduction | str | PathLike[str] | None = None,
        *,
        slack_weight: float | None = None,
        dt: float | None = None,
        shortcut: bool = True,
        anchored: bool = False,
    ) -> None:
        if not isinstance(problem, MPCProblem):
            raise TypeError(
                f"problem must be an MPCProblem, not a {type(problem).__name__}. "
                "For a state-space object, see MPCProblem.from_state_space."
            )
        if isinstance(reduction, str | PathLike):
            reduction = Reduction.load(reduction)
        if slack_weight is not None and (reduction is None or not 0 < slack_weight < np.inf):
            raise ValueError("slack_weight must be positive and finite, and needs a reduction.")
        if anchored and (reduction is None or slack_weight is not None):
            raise ValueError("anchored needs a reduction, and takes the place of slack_weight.")
        self._original = problem
        self._signal = tracked_variable(problem)
        self._dt = dt
        self._reduced = (
            None if reduction is None else ReducedSteps(reduction, slack_weight, shortcut, anchored)
        )
        self._has_increments = problem.has_increments
        self._lock = RLock()
        self._changes: dict[str, Any] = {}
        self.fallbacks = 0
        self._set_up(problem)
        self.reset()

    def reset(self) -> None:
        """Go back to the problem as it was given, with its model, its u_prev and its reference."""
        with self._lock:
            if self._changes:
                self._changes = {}
                self._set_up(self._original)
            self._u_prev = self._original.u_prev
            self._reference = default_reference(self._original)
            if self._reduced:
                self._reduced.reset()

    @property
    def exact_steps(self) -> int:
        """With a reduction, how many steps so far were solved in all variables."""
        return self._reduced.exact_steps if self._reduced else 0

    @property
    def extrapolated(self) -> bool:
        """Whether the last step chose a basis outside the ranges that it was trained on."""
        return self._reduced is not None and self._reduced.extrapolated

    def __call__(
        self,
        x: ArrayLike,
        reference: ArrayLike | None = None,
        *,
        u_prev: ArrayLike | None = None,
        model: Any = None,
        parameters: ArrayLike | None = None,
        **changes: Any,
    ) -> FloatArray:
        """Give the input to apply, or raise `ControlError`. The arguments are those of `step`."""
        with self._lock:
            solution = self._advance(x, reference, u_prev, model, parameters, changes)
            if solution is not None and solution.u is None:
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
        with self._lock:
            solution = self._advance(x, reference, u_prev, model, parameters, changes)
            if solution is None:
                solution = (
                    self._reduced.optimum() if self._reduced else extract_solution(self._stages)
                )
            return replace(solution, extrapolated=True) if self.extrapolated else solution

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            state = {name: value for name, value in vars(self).items() if name not in _REBUILT}
            return state | {"_reduced": copy(self._reduced)}  # a shallow copy must not share it

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=RLock())
        self._set_up(self._original.replace(**self._changes))

    def _set_up(self, problem: MPCProblem) -> None:
        """Lay out a problem anew."""
        self._stages = stages = (self._reduced.lay_out if self._reduced else MPCStages)(problem)
        u, x, signal = (stages.variable_slice[name] for name in ("u", "x", self._signal))
        start = stages.trajectory[0]
        first = stages.solution[1, u]
        target = stages.reference[:, signal]
        self._views = start[x], start[u], target, target[0], first

    def _advance(
        self,
        x: Any,
        reference: Any,
        u_prev: Any,
        model: Any,
        parameters: ArrayLike | None,
        changes: dict[str, Any],
    ) -> Solution | None:
        """Take a step. None stands for an optimum that the stages hold.

        Float arrays of the right shape go in unseen, since a NaN makes the solve fail. Only then is
        the step's problem built, which checks everything.
        """
        if model is None and not changes:
            return self._solve(x, reference, u_prev, parameters)
        before = self._changes
        try:
            self._change(model, changes)
            return self._solve(x, reference, u_prev, parameters)
        except BaseException:  # bad input or Ctrl-C, which must leave no half-written model
            self._changes = before
            self._set_up(self._original.replace(**before))
            raise

    def _change(self, model: Any, changes: dict[str, Any]) -> None:
        """Overwrite what has changed, or start anew if the stages have no place for it."""
        if model is not None:
            known = {"horizon": self._original.horizon} | changes
            changes = state_space.system_arguments(model, self._dt, known)
        if not changes.keys().isdisjoint(_GUARDED):
            self._refuse_fixed(changes)
        stages = self._stages
        in_force = dict(self._changes)
        fits = True
        riccati = stages.terminal is not None
        for name, value in changes.items():
            if type(value) is np.ndarray and value.dtype is FLOAT:
                value = value.copy()
            elif value is not None and name in _OVERWRITTEN:
                value = validation.numbers(name, value, unbounded=mpc_data.ABSENT.get(name))
            else:
                value = deepcopy(value)
            if name in _OVERWRITTEN and value is not None:
                fits = fits and not (riccati and name in _RICCATI) and stages.overwrite(name, value)
                if fits and self._reduced and name in DYNAMICS:
                    self._reduced.geometry.stages.overwrite(name, value)
            else:
                fits = fits and name in in_force and _equal(value, in_force[name])
            in_force[name] = value
        self._changes = in_force
        if not fits:
            self._set_up(self._original.replace(**in_force))
        elif self._reduced:
            self._reduced.check_changes({name: in_force[name] for name in changes})

    def _refuse_fixed(self, changes: dict[str, Any]) -> None:
        for name, remedy in {"x0": "x", f"{self._signal}_ref": "reference"}.items():
            if name in changes:
                raise ValueError(f"Give {name} to a step as its argument {remedy}.")
        if changes.pop("horizon", self._original.horizon) != self._original.horizon:
            raise ValueError("The horizon cannot change between steps. Make a new Controller.")
        if changes.get("Qy") is not None and self._signal == "x":
            raise ValueError("This controller tracks the states. For Qy, make a new Controller.")

    def _solve(self, x: Any, reference: Any, u_prev: Any, parameters: Any) -> Solution | None:
        state, last, target, now, first = self._views
        if not (type(x) is np.ndarray and x.dtype is FLOAT and x.shape == state.shape):
            x = validation.vector("x", x, len(state), "state")
        u_prev = self._u_prev if u_prev is None else u_prev
        if not (
            type(u_prev) is np.ndarray and u_prev.dtype is FLOAT and u_prev.shape == last.shape
        ):
            u_prev = validation.vector("u_prev", u_prev, len(last), "input")
        reference = self._reference if reference is None else reference
        if (
            type(reference) is np.ndarray
            and reference.dtype is FLOAT
            and (reference.shape == target.shape[1:] or reference.shape == target.shape)
        ):
            reference = reference.copy()
        else:
            each = mpc_data.STAGE_VARIABLES[self._signal]
            steps = validation.numbers("reference", reference)
            steps = validation.vector_steps("reference", steps, len(target), len(now), each)
            reference = steps[0] if len(steps) == 1 else steps
        state[...] = x
        last[...] = u_prev

        stages = self._stages
        reduced = self._reduced
        tried = None
        if reduced is not None and reference.ndim == 1 and not self._changes:
            now[...] = reference  # the small problems read no later step
            if tried := reduced.by_tables(parameters):
                self._u_prev = first.copy()
                self._reference = reference
                return None
        target[...] = reference
        if stages.terminal:
            stages.set_terminal_reference(f"{self._signal}_ref", target[-1])
        if reduced is None:
            code = run_task(stages.memory, TASK_SOLVE_SHIFTED)
            code = (
                large_active_set.switch_to_interior_point(stages, TASK_SOLVE_SHIFTED)
                if code == BUDGET_EXCEEDED
                else code
            )
        else:
            if parameters is None:
                parameters = step_parameters(x, reference, u_prev if self._has_increments else None)
            code = reduced.solve(parameters, has_failed=tried is False)
        if code == OPTIMAL:
            self._u_prev = first.copy()
            self._reference = reference
            return None

        given = {"x0": validation.numbers("x", x), "u_prev": u_prev}
        given[f"{self._signal}_ref"] = validation.numbers("reference", reference)
        problem = self._original.replace(**self._changes, **given)
        if reduced is None:
            solution = solve_with_fallbacks(problem, stages, code)
        else:
            solution = reduced.recover(problem, code, parameters)
        self.fallbacks += solution.fallback
        if solution.u is not None:
            self._u_prev = solution.u[0].copy()
            self._reference = reference
        return solution


def _equal(one: Any, other: Any) -> bool:
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(_equal(one[key], other[key]) for key in one)
    return np.array_equal(one, other)

"""The receding-horizon controller, which solves the MPC problem of Section V at each step.

The controller keeps the problem as factorized stages of the Riccati solver. A step writes the
state, the last input and the reference into that workspace, and runs the dual active-set method
from the last working set. This solver is an addition to the paper. Steps with a reduction are in
`pcls.control.reduced_controller`.

A step of a small problem takes about three microseconds, so every Python call on its path counts.
That is why `Controller._solve` is one long function, and why it skips the validation of float
arrays of the right shape. A NaN among them makes the solve fail. Only then is the step's
`MPCProblem` built, which validates everything.
"""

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
from pcls.solvers.riccati.workspace import LARGE_ACTIVE_SET, OPTIMAL
from pcls.solvers.solution import Solution

_UPDATED_IN_PLACE = {*DYNAMICS, *mpc_data.VECTORS, *mpc_data.TERMINAL}
"""The arguments of `MPCProblem` that a step may overwrite in the existing stages."""

_LQR_MODEL = ("A", "B", "C", "D")
"""The matrices on which the terminal cost ``QT="lqr"`` depends. Changing one needs new stages."""

_RESTRICTED_CHANGES = {"x0", "x_ref", "y_ref", "horizon", "Qy"}
"""The arguments of `MPCProblem` that a step may have to reject."""

_NOT_PICKLED = {"_lock", "_stages", "_views"}
"""The attributes that a copy rebuilds."""


class ControlError(RuntimeError):
    """A controller's step has no optimum. The message explains why.

    Parameters
    ----------
    solution
        The result of the failed step.

    Attributes
    ----------
    status
        The kind of failure, as in `Solution`.

    Examples
    --------
    >>> problem = pcls.MPCProblem(1, 1, horizon=3, x0=0, Q=1, R=1, u_min=-1, x_max=2)
    >>> try:
    ...     pcls.Controller(problem)([5])
    ... except pcls.ControlError as error:
    ...     print(error.status)
    infeasible
    """

    def __init__(self, solution: Solution) -> None:
        super().__init__(f"{solution.status}: {solution.message}")
        self.status = solution.status
        self._solution = solution

    def __reduce__(self) -> Any:
        return type(self), (self._solution,), vars(self)


class Controller:
    """A model predictive controller: ``u = controller(x, reference)``.

    A constant model is factorized once, and each step is warm-started from the active constraints
    of the last. The controller remembers its last input and its reference. A step without an
    optimum changes neither. Its changes to the problem do stay in effect, and an anchored
    controller solves the next step exactly. A controller can be copied and pickled, and threads
    that share one take turns.

    Parameters
    ----------
    problem
        The MPC problem. Its x0 is replaced at each step.
    reduction
        A `Reduction`, or the path of a saved one. It is used if the unconstrained optimum violates
        a bound. If its subspace cannot satisfy the bounds either, that step is solved exactly.
    slack_weight
        With a reduction, follow the paper instead: soften the hard bounds by one slack variable
        with this square-root weight. No step is then solved exactly, and bounds may be violated.
    dt
        The sample time, for continuous-time models that are passed to a step.
    shortcut
        Whether to skip the reduction if the unconstrained optimum is feasible.
    anchored
        With a reduction, solve the first step exactly, and let each later subspace pass through the
        last trajectory, shifted by one step. With an exact model and a control-invariant terminal
        set, that trajectory is feasible, so no bound is violated and no further step is solved
        exactly. This guarantee does not hold with held inputs, hard bounds on increments, or
        dynamics or bounds that vary over the horizon. Each of these causes a warning, as do hard
        bounds on states, outputs or coupled constraints without a hard terminal set. A step whose
        subspace has no feasible point is still solved exactly.

    Attributes
    ----------
    fallbacks
        How many steps so far needed a slower fallback solver; see `Solution`.

    Raises
    ------
    ValueError
        If `slack_weight` or `anchored` is given without a reduction, if both are given, or if the
        reduction was trained on another number of free inputs.

    Examples
    --------
    >>> problem = pcls.MPCProblem(1, 1, horizon=5, x0=0, Q=1, R=1, u_min=-1, u_max=1)
    >>> controller = pcls.Controller(problem)
    >>> controller([5])
    array([-1.])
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
        self._changes: dict[str, Any] = {}  # The arguments that steps have replaced since `reset`.
        self._tracked = tracked_variable(problem)
        self._has_increments = problem.has_increments
        self._dt = dt
        self._reduced: ReducedSteps | None = None
        if reduction is not None:
            self._reduced = ReducedSteps(reduction, slack_weight, shortcut, anchored)
        self._lock = RLock()
        self.fallbacks = 0

        self._build_stages(problem)
        self.reset()

    def reset(self) -> None:
        """Return to the problem as it was given, with its model, its u_prev and its reference.

        The counters `fallbacks` and `exact_steps` are not reset.

        Examples
        --------
        >>> problem = pcls.MPCProblem(1, 1, horizon=5, x0=0, Q=1, R=1, u_min=-1, u_max=1)
        >>> controller = pcls.Controller(problem)
        >>> controller([5], u_min=-2)
        array([-2.])
        >>> controller.reset()
        >>> controller([5])
        array([-1.])
        """
        with self._lock:
            if self._changes:
                self._changes = {}
                self._build_stages(self._original)
            self._u_prev = self._original.u_prev
            self._reference = default_reference(self._original)
            if self._reduced:
                self._reduced.reset()

    @property
    def exact_steps(self) -> int:
        """With a reduction, how many steps so far needed an exact solve. Shortcuts do not count."""
        return self._reduced.exact_steps if self._reduced else 0

    @property
    def extrapolated(self) -> bool:
        """Whether the last step chose a basis for parameters outside the trained ranges."""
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
        """Take a step, and return only the input to apply. This is faster than `step`.

        Parameters
        ----------
        x, reference, u_prev, model, parameters, **changes
            The same as for `step`.

        Returns
        -------
        numpy.ndarray
            The first input of the optimal trajectory.

        Raises
        ------
        ControlError
            If the step has no optimum.

        Examples
        --------
        >>> problem = pcls.MPCProblem(1, 1, horizon=5, x0=0, Q=1, R=1, u_min=-1, u_max=1)
        >>> pcls.Controller(problem)([0], reference=[10])
        array([1.])
        """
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
        """Take a step, and return the whole predicted trajectory with its status.

        Parameters
        ----------
        x
            The current state.
        reference
            The reference of the outputs if they have a weight, and otherwise that of the states. It
            is one vector, or one for each step of the horizon. By default it stays as it was.
        u_prev
            The input that was really applied last, if it was not the controller's.
        model
            A new state-space object of python-control or scipy.signal.
        parameters
            The theta from which the reduction chooses its basis. The default, which `pcls reduce`
            trains on, is x, then the reference of the first step, and then u_prev if increments
            have a weight or a bound.
        **changes
            New values for arguments of `MPCProblem`, such as A, B and affine. They stay in effect
            until `reset`, even if this step has no optimum. They are in discrete time, except that
            an affine term that comes with a continuous-time `model` is in continuous time too.

        Returns
        -------
        Solution
            The result, in which ``u[0]`` is the input to apply. A step without an optimum raises no
            error, but reports that in its status.

        Raises
        ------
        ValueError
            If an argument is invalid. The controller then stays as it was.

        Examples
        --------
        >>> problem = pcls.MPCProblem(1, 1, horizon=3, x0=0, Q=1, R=1, u_min=-1, u_max=1)
        >>> solution = pcls.Controller(problem).step([5])
        >>> solution.status
        'optimal'
        >>> solution.x.ravel().round(6)
        array([4., 3., 2.])
        """
        with self._lock:
            solution = self._advance(x, reference, u_prev, model, parameters, changes)
            if solution is None:
                if self._reduced:
                    solution = self._reduced.last_solution()
                else:
                    solution = extract_solution(self._stages)
            if self.extrapolated:
                return replace(solution, extrapolated=True)
            return solution

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            state = {name: value for name, value in vars(self).items() if name not in _NOT_PICKLED}
            state["_reduced"] = copy(self._reduced)  # Even a shallow copy needs its own.
            return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._lock = RLock()
        self._build_stages(self._original.replace(**self._changes))

    def _build_stages(self, problem: MPCProblem) -> None:
        """Create new stages, and the views through which a step writes and reads them."""
        stages = self._reduced.build_stages(problem) if self._reduced else MPCStages(problem)
        self._stages = stages

        x0 = stages.trajectory[0, stages.variable_slice["x"]]
        u_prev = stages.trajectory[0, stages.variable_slice["u"]]
        references = stages.reference[:, stages.variable_slice[self._tracked]]
        first_input = stages.solution[1, stages.variable_slice["u"]]
        self._views = (x0, u_prev, references, references[0], first_input)

    def _advance(
        self,
        x: Any,
        reference: Any,
        u_prev: Any,
        model: Any,
        parameters: ArrayLike | None,
        changes: dict[str, Any],
    ) -> Solution | None:
        """Apply a step's changes to the problem, and return the result of `_solve`."""
        if model is None and not changes:
            return self._solve(x, reference, u_prev, parameters)

        previous_changes = self._changes
        try:
            self._apply_changes(model, changes)
            return self._solve(x, reference, u_prev, parameters)
        except BaseException:  # Invalid input or Ctrl-C must not leave a half-written model.
            self._changes = previous_changes
            self._build_stages(self._original.replace(**previous_changes))
            raise

    def _apply_changes(self, model: Any, changes: dict[str, Any]) -> None:
        """Overwrite the changed data in the stages, or build new stages if they do not fit."""
        if model is not None:
            arguments = {"horizon": self._original.horizon} | changes
            changes = state_space.system_arguments(model, self._dt, arguments)
        if not changes.keys().isdisjoint(_RESTRICTED_CHANGES):
            self._check_restricted_changes(changes)

        stages = self._stages
        has_lqr_cost = stages.terminal is not None
        all_changes = dict(self._changes)
        fits = True  # Whether the existing stages can represent all changes so far.
        for name, value in changes.items():
            # Take a copy, since the caller may modify the value later.
            if type(value) is np.ndarray and value.dtype is FLOAT:
                value = value.copy()
            elif value is not None and name in _UPDATED_IN_PLACE:
                value = validation.numbers(name, value, unbounded=mpc_data.ABSENT.get(name))
            else:
                value = deepcopy(value)

            if fits:
                if value is None or name not in _UPDATED_IN_PLACE:
                    # Such a change fits only if it repeats one that is already in effect.
                    fits = name in all_changes and _are_equal(value, all_changes[name])
                elif has_lqr_cost and name in _LQR_MODEL:
                    fits = False
                else:
                    fits = stages.overwrite(name, value)
                    if fits and self._reduced and name in DYNAMICS:
                        self._reduced.coordinates.stages.overwrite(name, value)
            all_changes[name] = value

        self._changes = all_changes
        if not fits:
            self._build_stages(self._original.replace(**all_changes))
        elif self._reduced:
            self._reduced.check_changes({name: all_changes[name] for name in changes})

    def _check_restricted_changes(self, changes: dict[str, Any]) -> None:
        """Reject what a step cannot change, and remove an unchanged horizon from `changes`."""
        step_arguments = {"x0": "x", f"{self._tracked}_ref": "reference"}
        for name, argument in step_arguments.items():
            if name in changes:
                raise ValueError(f"Give {name} to a step as its argument {argument}.")

        horizon = changes.pop("horizon", self._original.horizon)
        if horizon != self._original.horizon:
            raise ValueError("The horizon cannot change between steps. Make a new Controller.")
        if changes.get("Qy") is not None and self._tracked == "x":
            raise ValueError("This controller tracks the states. For Qy, make a new Controller.")

    def _solve(self, x: Any, reference: Any, u_prev: Any, parameters: Any) -> Solution | None:
        """Solve a step, and remember its first input and its reference if it has an optimum.

        Return None if the optimum was found directly. It then stays in the solver's workspace, so
        that `__call__` need not build a `Solution`. Otherwise return the result of the fallbacks.
        """
        x0_view, u_prev_view, references_view, first_reference_view, first_input_view = self._views

        # Validate the arguments, unless they are float arrays of the right shape.
        if not (type(x) is np.ndarray and x.dtype is FLOAT and x.shape == x0_view.shape):
            x = validation.vector("x", x, len(x0_view), "state")

        if u_prev is None:
            u_prev = self._u_prev
        if not (
            type(u_prev) is np.ndarray
            and u_prev.dtype is FLOAT
            and u_prev.shape == u_prev_view.shape
        ):
            u_prev = validation.vector("u_prev", u_prev, len(u_prev_view), "input")

        if reference is None:
            reference = self._reference
        if (
            type(reference) is np.ndarray
            and reference.dtype is FLOAT
            and (
                reference.shape == first_reference_view.shape
                or reference.shape == references_view.shape
            )
        ):
            reference = reference.copy()
        else:
            horizon, size = references_view.shape
            entry_meaning = mpc_data.STAGE_VARIABLES[self._tracked]
            reference = validation.numbers("reference", reference)
            reference = validation.vector_steps(
                "reference", reference, horizon, size, entry_meaning
            )
            if len(reference) == 1:
                reference = reference[0]

        x0_view[...] = x
        u_prev_view[...] = u_prev

        # With a reduction, a constant reference and the original problem, try the precomputed LDPs.
        stages = self._stages
        reduced = self._reduced
        ldp_succeeded = None
        if reduced is not None and reference.ndim == 1 and not self._changes:
            first_reference_view[...] = reference  # The LDPs read no later step.
            ldp_succeeded = reduced.solve_precomputed(parameters)
            if ldp_succeeded:
                self._u_prev = first_input_view.copy()
                self._reference = reference
                return None

        # Otherwise solve on the stages.
        references_view[...] = reference
        if stages.terminal:
            stages.set_terminal_reference(f"{self._tracked}_ref", references_view[-1])
        if reduced is None:
            code = run_task(stages.memory, TASK_SOLVE_SHIFTED)
            if code == LARGE_ACTIVE_SET:
                code = large_active_set.switch_to_interior_point(stages, TASK_SOLVE_SHIFTED)
        else:
            if parameters is None:
                parameters = step_parameters(x, reference, u_prev if self._has_increments else None)
            code = reduced.solve_on_stages(parameters, subspace_failed=ldp_succeeded is False)
        if code == OPTIMAL:
            self._u_prev = first_input_view.copy()
            self._reference = reference
            return None

        # The solve failed. Building the problem reveals invalid input; otherwise run the fallbacks.
        step_data = {"x0": validation.numbers("x", x), "u_prev": u_prev}
        step_data[f"{self._tracked}_ref"] = validation.numbers("reference", reference)
        problem = self._original.replace(**self._changes, **step_data)
        if reduced is None:
            solution = solve_with_fallbacks(problem, stages, code)
        else:
            solution = reduced.recover(problem, code, parameters)

        if solution.fallback:
            self.fallbacks += 1
        if solution.u is not None:
            self._u_prev = solution.u[0].copy()
            self._reference = reference
        return solution


def _are_equal(first: Any, second: Any) -> bool:
    """Compare two values of an argument of `MPCProblem`, which may be dictionaries of arrays."""
    if isinstance(first, dict) and isinstance(second, dict):
        if first.keys() != second.keys():
            return False
        return all(_are_equal(first[key], second[key]) for key in first)
    return np.array_equal(first, second)

"""Closed-loop simulation of a controller and a plant, with the cost and violation of the run.

At each step k::

    u[k] = controller(x[k] + noise[k], reference[k])
    x[k + 1] = plant(x[k], u[k]) + disturbance[k]
"""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcls._typing import FloatArray
from pcls._utils.lazy import lazy
from pcls.control.controller import Controller
from pcls.problems import validation
from pcls.problems.mpc import MPCProblem
from pcls.problems.references import default_reference, step_parameters, tracked_variable
from pcls.solvers.solution import Solution

Plant = Callable[[FloatArray, FloatArray], ArrayLike]
"""A function from the state and the input to the next state."""

TimeSeries = ArrayLike | Callable[[int], ArrayLike] | None
"""A constant vector, a row for each step, or a function of the step's number."""

MAX_SQUARED_STATE_NORM = 1e100
"""A run ends when ``|x|^2`` reaches this value, well before any arithmetic overflows."""


@dataclass(frozen=True)
class Step:
    """The record of one step: what the controller was given, and what it returned.

    Attributes
    ----------
    x, reference, u_prev
        The measured state, the reference, and the input that was applied before.
    theta
        A reduction's default parameter vector: x, the reference and, if it matters, u_prev.
    solution
        The controller's result.
    """

    x: FloatArray
    reference: FloatArray
    u_prev: FloatArray
    theta: FloatArray
    solution: Solution

    def problem(self, controlled: MPCProblem) -> MPCProblem:
        """Return the problem that a controller of the `controlled` problem solves at this step."""
        reference = {f"{tracked_variable(controlled)}_ref": self.reference}
        return controlled.replace(x0=self.x, u_prev=self.u_prev, **reference)


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """The result of `simulate`: a closed-loop run of N steps.

    Its cost and violation use the weights and bounds of the problem's first step.

    Attributes
    ----------
    problem
        The problem that was given to `simulate`.
    x
        The true states x[0..N].
    u, reference
        The applied inputs and the references of the steps 0..N-1.
    steps
        A record of each step, with the controller's arguments and its ``solution``.

    Examples
    --------
    >>> problem = pcls.MPCProblem(1, 1, horizon=5, x0=5, Q=1, R=1, u_min=-1, u_max=1)
    >>> run = pcls.simulate(problem, 2)
    >>> run
    Simulation(2 steps, 0 failed, cost 13.5)
    >>> run.status
    ['optimal', 'optimal']
    """

    problem: MPCProblem
    x: FloatArray
    u: FloatArray
    reference: FloatArray
    steps: list[Step]

    @property
    def y(self) -> FloatArray:
        """The outputs y[1..N], or y[0..N-1] if D is not zero."""
        problem = self.problem
        if problem.has_feedthrough:
            y = self.x[:-1] @ problem.C[0].T + self.u @ problem.D[0].T
        else:
            y = self.x[1:] @ problem.C[0].T
        return y + problem.y_offset[0]

    @property
    def status(self) -> list[str]:
        """The status of each step."""
        return [step.solution.status for step in self.steps]

    @property
    def failed(self) -> list[int]:
        """The numbers of the steps without an optimum."""
        return [k for k, step in enumerate(self.steps) if step.solution.u is None]

    @property
    def cost(self) -> float:
        """The sum of the stage costs, with the penalties of soft bounds and no terminal cost."""
        return self._performance[0]

    @property
    def violation(self) -> float:
        """The largest violation of a hard bound, relative to the range between the bounds.

        For a one-sided bound it is relative to the bound's magnitude. It is absolute if that range
        or magnitude is zero.
        """
        return self._performance[1]

    @lazy
    def _performance(self) -> tuple[float, float]:
        with np.errstate(all="ignore"):
            return _cost_and_violation(self)

    def __repr__(self) -> str:
        return f"Simulation({len(self.u)} steps, {len(self.failed)} failed, cost {self.cost:.6g})"


def simulate(
    problem: MPCProblem,
    steps: int,
    *,
    controller: Controller | None = None,
    x0: ArrayLike | None = None,
    reference: TimeSeries = None,
    preview: bool = False,
    disturbance: TimeSeries = None,
    noise: ArrayLike = 0.0,
    seed: int = 0,
    plant: MPCProblem | Plant | None = None,
    adapt: Callable[[int, FloatArray], Mapping[str, Any]] | None = None,
    stop_on_failure: bool = False,
) -> Simulation:
    """Run a controller in closed loop. The run ends early if its state diverges or becomes NaN.

    Parameters
    ----------
    problem
        The problem to control.
    steps
        The length N of the run.
    controller
        The controller, which is reset first. The default is the exact controller of `problem`.
    x0
        The initial state. The default is the problem's.
    reference, disturbance
        A vector, a row for each step, or a function of the step's number. The last row is held to
        the end. The default reference is the problem's. The disturbance is added to the next state.
    preview
        Whether the controller knows the reference over its horizon. It always knows a time-varying
        reference that is the problem's own.
    noise, seed
        The standard deviation of Gaussian noise on each measured state, and the seed of that noise.
    plant
        The true plant: a problem, of which the first A, B and affine are used, or a function from x
        and u to the next x. The default is the first model of `problem`, with the changes that
        `adapt` makes to it.
    adapt
        A function from the step's number and the measured state to further arguments of
        `Controller.step`, such as a new linearization.
    stop_on_failure
        Whether to end the run after a step without an optimum. Either way, such a step applies the
        next input of the last optimal trajectory, or holds the input if none is left. Before the
        first optimum, it applies the problem's u_prev, clipped to the bounds.

    Returns
    -------
    Simulation
        The states, inputs and solutions of the run, with its cost and its violation of bounds.

    Raises
    ------
    ValueError
        If an argument, or the state that `plant` returns, does not fit the problem's sizes.

    Examples
    --------
    >>> problem = pcls.MPCProblem(1, 1, horizon=5, x0=5, Q=1, R=1, u_min=-1, u_max=1)
    >>> pcls.simulate(problem, 3).x.ravel().round(6)
    array([5., 4., 3., 2.])
    """
    steps = validation.count("steps", steps)
    nx = problem.nx
    if controller is None:
        controller = Controller(problem)

    problem_reference = default_reference(problem)
    if reference is None:
        reference = problem_reference
        if problem_reference.ndim == 2:
            preview = True
    n_references = steps + problem.horizon if preview else steps
    references = _sample("reference", reference, n_references, problem_reference.shape[-1])
    disturbances = _sample("disturbance", 0.0 if disturbance is None else disturbance, steps, nx)
    measurement_errors = _draw_noise(noise, seed, steps, nx)
    model = _linear_model(problem, plant)

    controller.reset()
    x = problem.x0 if x0 is None else validation.vector("x0", x0, nx, "state")
    u_prev = problem.u_prev
    states = [x]
    inputs = []
    records = []
    has_increments = problem.has_increments

    # These inputs are applied in turn for as long as steps fail. The last one is held.
    pending_inputs: FloatArray = np.clip(u_prev, problem.u_min[0], problem.u_max[0])[None]
    for k in range(steps):
        measured = x + measurement_errors[k]
        step_reference = references[k : k + problem.horizon] if preview else references[k]
        changes = dict(adapt(k, measured)) if adapt else {}
        arguments = {"u_prev": u_prev} | changes
        solution = controller.step(measured, step_reference, **arguments)
        theta = step_parameters(measured, step_reference, u_prev if has_increments else None)
        records.append(Step(measured, step_reference, u_prev, theta, solution))

        if solution.u is not None:
            pending_inputs = solution.u
        u = pending_inputs[0]
        if len(pending_inputs) > 1:
            pending_inputs = pending_inputs[1:]

        if changes and plant is None:
            _update_model(model, controller._changes)
        x = _next_state(plant, model, x, u) + disturbances[k]
        u_prev = u
        states.append(x)
        inputs.append(u)

        if np.isnan(x).any():
            warnings.warn(f"The plant gave NaN at step {k}, so the run ends there.", stacklevel=2)
        if stop_on_failure and solution.u is None:
            break
        if not x @ x < MAX_SQUARED_STATE_NORM:  # The negation also catches NaN.
            break

    return Simulation(
        problem=problem,
        x=np.array(states),
        u=np.array(inputs),
        reference=references[: len(records)],
        steps=records,
    )


def _sample(name: str, series: Any, n_steps: int, size: int) -> FloatArray:
    """Return a `TimeSeries` as an array with `n_steps` rows, holding its last row if necessary."""
    if callable(series):
        array = validation.numbers(name, [series(k) for k in range(n_steps)])
        array = array.reshape(n_steps, -1)
        if array.shape[1] == 1:
            array = array.repeat(size, axis=1)
    else:
        array = validation.numbers(name, series)

    is_scalar_series = array.ndim == 1 and size == 1
    n_given = len(array) if array.ndim == 2 or is_scalar_series else 1
    array = validation.vector_steps(name, array, max(n_given, 1), size, "component")
    return array[np.minimum(np.arange(n_steps), len(array) - 1)]


def _draw_noise(noise: ArrayLike, seed: int, n_steps: int, nx: int) -> FloatArray:
    """Draw the measurement error of each step."""
    deviation = validation.vectors("noise", noise, 1, nx, "state")
    if (deviation < 0).any():
        raise ValueError("noise is a standard deviation, so it cannot be negative.")
    return deviation * np.random.default_rng(seed).normal(size=(n_steps, nx))


def _linear_model(problem: MPCProblem, plant: MPCProblem | Plant | None) -> dict[str, FloatArray]:
    """Return the first A, B and affine of the plant if it is a problem, or else of `problem`."""
    source = plant if isinstance(plant, MPCProblem) else problem
    if source.nx != problem.nx or source.nu != problem.nu:
        raise ValueError(
            f"The plant has {source.nx} states and {source.nu} inputs, but the problem has "
            f"{problem.nx} and {problem.nu}."
        )
    return {"A": source.A[0], "B": source.B[0], "affine": source.affine[0]}


def _update_model(model: dict[str, FloatArray], changes: Mapping[str, Any]) -> None:
    """Let the linear plant follow the `changes` to the controller's model, at their first step."""
    for name in model.keys() & changes.keys():
        value = 0 if changes[name] is None else changes[name]
        # Resizing repeats a scalar, and cuts a time-varying array off after its first step.
        model[name] = np.resize(np.asarray(value, float), model[name].shape)


def _next_state(
    plant: MPCProblem | Plant | None, model: dict[str, FloatArray], x: FloatArray, u: FloatArray
) -> FloatArray:
    """Return the next state, from the `plant` if it is a function, or else from the `model`."""
    if not callable(plant):
        return model["A"] @ x + model["B"] @ u + model["affine"]

    x_next = np.ravel(np.array(plant(x.copy(), u.copy()), float))
    if len(x_next) != len(x):
        raise ValueError(f"plant gave {len(x_next)} numbers. It must give the {len(x)} states.")
    return x_next


def _cost_and_violation(run: Simulation) -> tuple[float, float]:
    """Compute the sum of a run's stage costs, and its largest violation of a hard bound.

    A violation is relative to the distance between the two bounds, or to the size of a single one.
    """
    problem = run.problem
    trajectories = {
        "u": run.u,
        "du": np.diff(run.u, axis=0, prepend=problem.u_prev[None]),
        "x": run.x[1:],
        "y": run.y,
        "g": run.x[:-1] @ problem.Gx[0].T + run.u @ problem.Gu[0].T,
    }
    weights = {"u": problem.R, "du": problem.R_delta, "x": problem.Q, "y": problem.Qy}
    references = {"u": problem.u_ref[0], "du": 0, "x": problem.x_ref[0], "y": problem.y_ref[0]}
    references[tracked_variable(problem)] = run.reference

    cost = 0.0
    worst_violation = 0.0
    for name, values in trajectories.items():
        if name in weights:
            error = values - references[name]
            cost += np.sum(error @ weights[name][0] * error) / 2

        lower_by_step, upper_by_step = problem.limits(name)
        lower = lower_by_step[0]
        upper = upper_by_step[0]
        violation = np.maximum(lower - values, values - upper).clip(min=0)

        # The violation of a soft bound is part of the cost.
        slack_weights = problem.soft.get(name, np.full(len(lower), np.inf))
        is_hard = np.isinf(slack_weights)
        cost += np.sum(slack_weights[~is_hard] * violation[:, ~is_hard] ** 2) / 2

        width = upper - lower
        scale = np.where(np.isfinite(width), width, np.minimum(abs(lower), abs(upper)))
        relative_violation = violation / np.where(scale > 0, scale, 1)
        worst_violation = max(worst_violation, relative_violation[:, is_hard].max(initial=0))
    return float(cost), float(worst_violation)

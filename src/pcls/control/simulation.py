"""The closed loop."""

import warnings
from collections.abc import Callable, Mapping, Sequence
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
Signal = ArrayLike | Callable[[int], ArrayLike] | None


@dataclass(frozen=True)
class Step:
    """What the controller was given, and what it answered."""

    x: FloatArray
    reference: FloatArray
    u_prev: FloatArray
    theta: FloatArray
    solution: Solution

    def problem(self, controlled: MPCProblem) -> MPCProblem:
        """Give the problem of this step, for a controller of the `controlled` one."""
        reference = {f"{tracked_variable(controlled)}_ref": self.reference}
        return controlled.replace(x0=self.x, u_prev=self.u_prev, **reference)


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """A closed-loop run. Costs and bounds are those of the problem's first step.

    Attributes
    ----------
    problem
        The controller's problem.
    x, u, reference
        The true states x[0..N], and the applied inputs and the references of steps 0..N-1.
    steps
        For each step, what the controller was given and its ``solution``.
    """

    problem: MPCProblem
    x: FloatArray
    u: FloatArray
    reference: FloatArray
    steps: list[Step]

    @property
    def y(self) -> FloatArray:
        """The outputs y[1..N]; with a non-zero D, y[0..N-1]."""
        return outputs(self.problem, self.x, self.u)

    @property
    def status(self) -> list[str]:
        """That of each step."""
        return [step.solution.status for step in self.steps]

    @property
    def failed(self) -> list[int]:
        """The steps without an optimum."""
        return [k for k, step in enumerate(self.steps) if step.solution.u is None]

    @property
    def cost(self) -> float:
        """The sum of the stage costs."""
        return self._performance[0]

    @property
    def violation(self) -> float:
        """The worst excess over a hard bound, as a share of the bound's range."""
        return self._performance[1]

    @lazy
    def _performance(self) -> tuple[float, float]:
        with np.errstate(all="ignore"):
            return performance(self.problem, self.x, self.u, self.reference)

    def __repr__(self) -> str:
        return f"Simulation({len(self.u)} steps, {len(self.failed)} failed, cost {self.cost:.6g})"


def simulate(
    problem: MPCProblem,
    steps: int,
    *,
    controller: Controller | None = None,
    x0: ArrayLike | None = None,
    reference: Signal = None,
    preview: bool = False,
    disturbance: Signal = None,
    noise: ArrayLike = 0.0,
    seed: int = 0,
    plant: MPCProblem | Plant | None = None,
    adapt: Callable[[int, FloatArray], Mapping[str, Any]] | None = None,
    stop_on_failure: bool = False,
) -> Simulation:
    """Run a controller in closed loop. A run ends early if its state overflows.

    Parameters
    ----------
    problem, steps
        The problem to control, and the length N of the run.
    controller
        By default the exact one. It is reset first.
    x0
        The start; by default the problem's.
    reference, disturbance
        A vector, a row for each step, or a function of the step's number. The last row lasts. The
        reference is by default the problem's; the disturbance is added to the next state.
    preview
        Whether the controller knows the reference over its horizon. It does if that is the
        problem's own, and varies.
    noise, seed
        The standard deviation of Gaussian noise on each measured state, and its seed.
    plant
        The true plant: a problem, whose first A, B and affine count, or a function from x and u to
        the next x. By default it is the controller's model.
    adapt
        From the step's number and the measured state, gives further arguments of
        `Controller.step`, such as a new linearization.
    stop_on_failure
        End with a step that has no optimum. Otherwise such a step takes the next input of the last
        plan, or holds the input if none is left.
    """
    steps = validation.count("steps", steps)
    nx = problem.nx
    controller = Controller(problem) if controller is None else controller
    own = default_reference(problem)
    preview = preview or (reference is None and own.ndim == 2)
    ahead = problem.horizon * preview
    targets = _rows(
        "reference", own if reference is None else reference, steps + ahead, own.shape[-1]
    )
    pushes = _rows("disturbance", 0.0 if disturbance is None else disturbance, steps, nx)
    spread = validation.vectors("noise", noise, 1, nx, "state")
    if (spread < 0).any():
        raise ValueError("noise is a standard deviation, so it cannot be negative.")
    errors = spread * np.random.default_rng(seed).normal(size=(steps, nx))
    source = plant if isinstance(plant, MPCProblem) else problem
    if (source.nx, source.nu) != (nx, problem.nu):
        raise ValueError(
            f"The plant has {source.nx} states and {source.nu} inputs, but the problem has {nx} "
            f"and {problem.nu}."
        )
    model = {name: getattr(source, name)[0] for name in ("A", "B", "affine")}

    controller.reset()
    states = [problem.x0 if x0 is None else validation.vector("x0", x0, nx, "state")]
    inputs = [problem.u_prev]
    record = []
    remembers = problem.has_increments
    spare = np.clip(problem.u_prev, problem.u_min[0], problem.u_max[0])[None]
    for k in range(steps):
        x = states[-1]
        u = inputs[-1]
        seen = states[-1] + errors[k]
        target = targets[k : k + ahead] if preview else targets[k]
        changes = dict(adapt(k, seen)) if adapt else {}
        solution = controller.step(seen, target, **{"u_prev": u} | changes)
        theta = step_parameters(seen, target, u if remembers else None)
        record.append(Step(seen, target, u, theta, solution))
        spare = spare if solution.u is None else solution.u
        u = spare[0]
        spare = spare[min(1, len(spare) - 1) :]
        if changes and plant is None:
            in_force = controller._changes
            model |= {name: _first(in_force[name], model[name]) for name in model.keys() & in_force}
        states.append(_advance(plant, model, x, u) + pushes[k])
        inputs.append(u)
        if np.isnan(states[-1]).any():
            warnings.warn(f"The plant gave NaN at step {k}, so the run ends there.", stacklevel=2)
        if (stop_on_failure and solution.u is None) or not states[-1] @ states[-1] < 1e100:
            break
    return Simulation(
        problem, np.array(states), np.array(inputs[1:]), targets[: len(record)], record
    )


def _advance(plant: Any, model: dict[str, FloatArray], x: FloatArray, u: FloatArray) -> FloatArray:
    if not callable(plant):
        return model["A"] @ x + model["B"] @ u + model["affine"]
    following = np.ravel(np.array(plant(x.copy(), u.copy()), float))
    if len(following) != len(x):
        raise ValueError(f"plant gave {len(following)} numbers. It must give the {len(x)} states.")
    return following


def _first(value: ArrayLike | None, like: FloatArray) -> FloatArray:
    """Give the first step of a model's array, in the shape of the one that it replaces."""
    return np.resize(np.asarray(0 if value is None else value, float), like.shape)


def _rows(name: str, signal: Any, count: int, size: int) -> FloatArray:
    """Give `count` rows."""
    array = validation.numbers(
        name, [signal(k) for k in range(count)] if callable(signal) else signal
    )
    if callable(signal):
        array = array.reshape(count, -1)
        array = array.repeat(size, axis=1) if array.shape[1] == 1 else array
    length = len(array) if array.ndim == 2 or (array.ndim == size == 1) else 1
    array = validation.vector_steps(name, array, max(length, 1), size, "component")
    return array[np.minimum(np.arange(count), len(array) - 1)]


def outputs(problem: MPCProblem, x: FloatArray, u: FloatArray) -> FloatArray:
    """Give the outputs that the cost weighs: those after each step, or with a D those at it."""
    y = (
        x[:-1] @ problem.C[0].T + u @ problem.D[0].T
        if problem.has_feedthrough
        else x[1:] @ problem.C[0].T
    )
    return y + problem.y_offset[0]


def performance(
    problem: MPCProblem, x: FloatArray, u: FloatArray, references: Sequence[FloatArray] | FloatArray
) -> tuple[float, float]:
    """Give a run's summed stage cost, and its worst excess over a hard bound.

    The excess is relative to the distance between the two bounds, or to the size of a single one.
    """
    values = {"u": u, "du": np.diff(u, axis=0, prepend=problem.u_prev[None]), "x": x[1:]}
    values |= {"y": outputs(problem, x, u), "g": x[:-1] @ problem.Gx[0].T + u @ problem.Gu[0].T}
    targets = {"u": problem.u_ref[0], "du": 0, "x": problem.x_ref[0], "y": problem.y_ref[0]}
    targets[tracked_variable(problem)] = references
    weights = {"u": problem.R, "du": problem.R_delta, "x": problem.Q, "y": problem.Qy}
    cost = violation = 0.0
    for name, value in values.items():
        if name in weights:
            error = value - targets[name]
            cost += np.sum(error @ weights[name][0] * error) / 2
        low, high = (limit[0] for limit in problem.limits(name))
        excess = np.maximum(low - value, value - high).clip(min=0)
        softness = problem.soft.get(name, np.full(len(low), np.inf))
        hard = np.isinf(softness)
        cost += np.sum(softness[~hard] * excess[:, ~hard] ** 2) / 2
        size = np.where(np.isfinite(high - low), high - low, np.minimum(abs(low), abs(high)))
        violation = max(violation, (excess / np.where(size > 0, size, 1))[:, hard].max(initial=0))
    return float(cost), float(violation)

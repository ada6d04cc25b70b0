"""A controller's steps with a reduction, as in Section V-B of the paper.

A step returns the unconstrained optimum if that is feasible (the *shortcut*). Otherwise the
classifier chooses a cluster, and the problem is solved in that cluster's subspace. The subspace may
contain no feasible point, and `Controller` offers three remedies:

- By default, such a step is solved exactly.
- With `slack_weight`, one slack variable softens all hard bounds, as in Section III-B.
- With `anchored`, the subspace passes through the *anchor*: the last trajectory, shifted by one
  step. Under the usual conditions for recursive feasibility, that trajectory is feasible. If the
  subspace has no feasible point all the same, the step is solved exactly.

A step takes the fast path of `pcls.control.precomputed` if it can, and otherwise runs on the stages
of the Riccati solver.
"""

import warnings
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcls._typing import FloatArray
from pcls._utils.caller import caller_stacklevel
from pcls._utils.lazy import lazy
from pcls.control.precomputed import PrecomputedSteps
from pcls.families.kernel import EXACT, UNCONSTRAINED
from pcls.problems import validation
from pcls.problems.mpc import MPCProblem
from pcls.problems.mpc_data import BOUNDS, VECTORS
from pcls.reduction.coordinates import MPCCoordinates
from pcls.reduction.model import Model
from pcls.reduction.reduction import Reduction, require_dimension
from pcls.reduction.subspace_solver import SubspaceSolver
from pcls.solvers.riccati.driver import TASK_SOLVE_SHIFTED
from pcls.solvers.riccati.fallback import solve_with_fallbacks
from pcls.solvers.riccati.large_active_set import solve_exactly
from pcls.solvers.riccati.results import extract_solution
from pcls.solvers.riccati.stages import DYNAMICS, MPCStages
from pcls.solvers.riccati.workspace import OPTIMAL, UNSOLVED
from pcls.solvers.solution import Solution

_TIME_VARYING_DATA = "data that vary over the horizon"

_NOT_PICKLED = ("coordinates", "subspace_solver", "_stages", "_precomputed")
"""The attributes that hold workspaces. A copy rebuilds them."""


@dataclass(eq=False)
class ReducedSteps:
    """Chooses the subspace of each step, solves in it, and keeps the step feasible.

    The first four fields are the arguments of `Controller`. A new or copied object has no stages
    until `build_stages` is called.
    """

    reduction: Reduction
    slack_weight: float | None
    shortcut: bool
    anchored: bool
    exact_steps: int = 0
    _warned_of_model: bool = False
    _warned_of_anchoring: bool = False
    _anchor: FloatArray | None = None
    """The last step's trajectory, if the controller is anchored."""
    _theta: FloatArray | None = None
    """The parameters from which the last step chose its cluster, if it chose one."""
    _precomputed_cluster: int | None = None
    """The kernel's cluster, if the last step took the fast path. Its solution is still there."""

    def build_stages(self, problem: MPCProblem) -> MPCStages:
        """Create the stages of a problem, with capacity for the reduction's subspaces."""
        reduction = self.reduction
        require_dimension(reduction, problem.moves * problem.nu)
        if not self._warned_of_model:
            self._warn_of_model(Model.of(problem))
        if self.anchored:
            self._warn_of_anchoring(_obstacles_to_anchoring(problem))

        n_directions = max(basis.shape[1] for basis in reduction.bases)
        if self.anchored:  # The new last input of the shifted trajectory is free as well.
            n_directions += problem.nu
        stages = MPCStages(
            problem,
            slack_weight=self.slack_weight,
            subspaces=len(reduction.bases),
            directions=n_directions,
        )

        self._problem = problem
        self._stages = stages
        self._precomputed_cluster = None
        self.coordinates = MPCCoordinates(problem, reduction.keep)
        self.subspace_solver = SubspaceSolver(
            stages, self.coordinates, reduction.bases, reduction.offsets
        )
        if self._anchor is not None and self._anchor.shape != stages.trajectory[1:].shape:
            self._anchor = None
        return stages

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if name not in _NOT_PICKLED}
        state["_theta"] = copy(self._theta)  # It may be a view that the next step overwrites.
        return state

    def reset(self) -> None:
        """Forget the last step."""
        self._anchor = None
        self._theta = None

    def check_changes(self, changes: Mapping[str, Any]) -> None:
        """Warn, once each, of a model unlike the trained one and of obstacles to anchoring."""
        if not self._warned_of_model and self.reduction.model.A is not None:
            self._warn_of_model(Model(changes.get("A"), changes.get("B")))

        if self.anchored and not self._warned_of_anchoring:
            for name, value in changes.items():
                if (name in BOUNDS or name in DYNAMICS) and _is_time_varying(name, value):
                    self._warn_of_anchoring([_TIME_VARYING_DATA])
                    break

    def _warn_of_model(self, model: Model) -> None:
        stacklevel = caller_stacklevel() + 1  # The warning is issued one call further down.
        self._warned_of_model = self.reduction.model.warn_if_different(model, stacklevel)

    def _warn_of_anchoring(self, obstacles: list[str]) -> None:
        if obstacles and not self._warned_of_anchoring:
            self._warned_of_anchoring = True
            warnings.warn(
                f"An anchored reduction has no guarantee with {' or '.join(obstacles)}: the last "
                "trajectory, shifted by one step, may violate a bound. Such steps are solved "
                "exactly.",
                stacklevel=caller_stacklevel(),
            )

    @property
    def extrapolated(self) -> bool:
        """Whether the last step chose a basis for parameters outside the trained ranges."""
        return self._theta is not None and not self.reduction.covers(self._theta)

    @lazy
    def _precomputed(self) -> PrecomputedSteps | None:
        """The fast path. It is built on first use, since a changing model never uses it."""
        if self.anchored:
            return None
        return PrecomputedSteps.build(self._problem, self._stages, self.reduction, self.shortcut)

    def solve_precomputed(self, parameters: ArrayLike | None) -> bool | None:
        """Try the fast path. Return whether it solved the step, or None if it does not apply."""
        precomputed = self._precomputed
        if precomputed is None:
            return None
        cluster = precomputed.step(self._stages, parameters)
        if cluster is None:
            return None

        self._theta = None if cluster == UNCONSTRAINED else precomputed.theta
        self._precomputed_cluster = cluster
        return cluster != EXACT

    def solve_on_stages(self, parameters: ArrayLike, subspace_failed: bool) -> int:
        """Solve the step that the stages hold, and return the solver's code.

        `subspace_failed` means that the fast path has already failed. The subspace is then tried
        again only with a `slack_weight`, since there is no exact solve to fall back on then.
        """
        solver = self.subspace_solver
        self._precomputed_cluster = None
        code = UNSOLVED
        if not subspace_failed or self.slack_weight is not None:
            self._theta = None
            # An anchored controller that has no anchor yet goes straight to the exact solve.
            if self._anchor is not None or not self.anchored:
                choose_cluster = partial(self._choose_cluster, parameters)
                code = solver.solve(choose_cluster, self.shortcut, self._anchor)

        if code != OPTIMAL and self.slack_weight is None:
            solver.lift_restriction()
            code = solve_exactly(self._stages, TASK_SOLVE_SHIFTED)
            if code == OPTIMAL:  # A failure may be invalid input, so `recover` counts the others.
                self.exact_steps += 1

        if code == OPTIMAL and self.anchored:
            self._anchor = self._stages.solution[1:].copy()
        return code

    def last_solution(self) -> Solution:
        """Return the whole solution of the last step, which must have found an optimum."""
        stages = self._stages
        cluster = self._precomputed_cluster
        if cluster is None or self._precomputed is None:
            return extract_solution(stages, self.subspace_solver.cluster)

        self._precomputed.complete(stages)
        return extract_solution(stages, None if cluster == UNCONSTRAINED else cluster)

    def recover(self, problem: MPCProblem, code: int, parameters: ArrayLike) -> Solution:
        """Run the fallbacks after `solve_on_stages` ended in `code`. A failure drops the anchor."""
        solver = self.subspace_solver
        stages = self._stages
        if self.slack_weight is not None:
            choose_cluster = partial(self._choose_cluster, parameters)
            attempt = partial(solver.solve, choose_cluster, self.shortcut)
            solution = solver.recover(problem, code, attempt)
            return replace(solution, cluster=solver.cluster)

        self.exact_steps += 1
        solution = solve_with_fallbacks(problem, stages, code)
        self._anchor = None
        if self.anchored and solution.z is not None:
            self._anchor = np.zeros_like(stages.trajectory[1:])
            self._anchor[:, : stages.state_stop] = solution.z.reshape(stages.horizon, -1)
        return solution

    def _choose_cluster(self, parameters: ArrayLike) -> int:
        size = self.reduction.n_parameters
        entry_meaning = "parameter that the reduction was trained on"
        self._theta = validation.vector("parameters", parameters, size, entry_meaning)
        return self.reduction.classifier.predict_one(self._theta)


def _is_time_varying(name: str, array: FloatArray) -> bool:
    """Check whether an argument of `MPCProblem` has a time axis, and varies along it."""
    ndim_with_time = 2 if name in VECTORS else 3
    return np.ndim(array) == ndim_with_time and bool((array != array[0]).any())


def _has_hard_bound(problem: MPCProblem, *variables: str) -> bool:
    """Check whether any of these stage variables has a finite bound that is not soft."""
    for variable in variables:
        is_finite = np.isfinite(problem.limits(variable))
        is_hard = np.isinf(problem.soft.get(variable, np.inf))
        if (is_finite & is_hard).any():
            return True
    return False


def _obstacles_to_anchoring(problem: MPCProblem) -> list[str]:
    """List the features of a problem that may make the shifted trajectory infeasible.

    Each restricts the new last input, or makes the next step's constraints differ from this one's.
    """
    obstacles = []
    if problem.moves < problem.horizon and problem.input_tail == "hold":
        obstacles.append("move_blocks" if problem.move_blocks else "control_horizon")
    if _has_hard_bound(problem, "du"):
        obstacles.append("bounds on increments")
    if _has_hard_bound(problem, "x", "y", "g") and not _has_hard_bound(problem, "xT", "gT"):
        obstacles.append("bounds on the states but no hard terminal set")

    given = [name for name in (*DYNAMICS, *BOUNDS) if name in problem.steps]
    if any(_is_time_varying(name, problem.steps[name]) for name in given):
        obstacles.append(_TIME_VARYING_DATA)
    return obstacles

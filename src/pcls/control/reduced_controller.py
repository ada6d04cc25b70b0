"""A controller's steps with a reduction."""

import warnings
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcls._typing import FloatArray
from pcls._utils.lazy import lazy
from pcls.control.precomputed import Tabulated
from pcls.families.kernel import ALL, UNCONSTRAINED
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

_VARYING = "data that vary over the horizon"
_REBUILT = ("geometry", "restricted", "_stages", "_tabulated")


@dataclass(eq=False)
class ReducedSteps:
    """Picks each step's subspace, and keeps it feasible in the way that `Controller` was asked to.

    A copy has no stages until `lay_out` is called.
    """

    reduction: Reduction
    slack_weight: float | None
    shortcut: bool
    anchored: bool
    exact_steps: int = 0
    _warned: bool = False
    _told: bool = False
    _anchor: FloatArray | None = None
    _theta: FloatArray | None = None
    _by_tables: int | None = None
    """The kernel's cluster, if the last step's answer is still in the tables."""

    def lay_out(self, problem: MPCProblem) -> MPCStages:
        """Make stages with room for the subspaces."""
        reduction = self.reduction
        require_dimension(reduction, problem.moves * problem.nu)
        self._warned = self._warned or reduction.model.warn_unless(Model.of(problem))
        if self.anchored:
            self._warn_of(_against_anchoring(problem))
        widest = max(basis.shape[1] for basis in reduction.bases) + problem.nu * self.anchored
        room = {"subspaces": len(reduction.bases), "directions": widest}
        stages = MPCStages(problem, None, self.slack_weight, False, **room)
        self._problem = problem
        self._stages = stages
        self._by_tables = None
        self.geometry = MPCCoordinates(problem, reduction.keep)
        self.restricted = SubspaceSolver(stages, self.geometry, reduction.bases, reduction.offsets)
        if self._anchor is not None and self._anchor.shape != stages.trajectory[1:].shape:
            self._anchor = None
        return stages

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if name not in _REBUILT}
        return state | {"_theta": copy(self._theta)}

    def reset(self) -> None:
        """Forget the last step."""
        self._anchor = self._theta = None

    def check_changes(self, overwritten: Mapping[str, Any]) -> None:
        """Warn, once each, of a model that was not trained on, and of data that void the anchor."""
        if not self._warned and self.reduction.model.A is not None:
            model = Model(overwritten.get("A"), overwritten.get("B"))
            self._warned = self.reduction.model.warn_unless(model)
        if self.anchored and not self._told:
            timed = (name for name in overwritten if name in BOUNDS or name in DYNAMICS)
            self._warn_of([_VARYING] * any(_varies(name, overwritten[name]) for name in timed))

    def _warn_of(self, causes: list[str]) -> None:
        if causes and not self._told:
            self._told = True
            warnings.warn(
                f"An anchored reduction has no guarantee with {' or '.join(causes)}: the last "
                "plan, moved on by a step, may break a bound. Such steps are solved exactly.",
                stacklevel=5,
            )

    @property
    def extrapolated(self) -> bool:
        """Whether the last step chose a basis outside the trained ranges."""
        return self._theta is not None and not self.reduction.covers(self._theta)

    @lazy
    def _tabulated(self) -> Tabulated | None:
        """Made at the first step that needs it, since a changing model never does."""
        if self.anchored:
            return None
        return Tabulated.of(self._problem, self._stages, self.reduction, self.shortcut)

    def by_tables(self, parameters: ArrayLike | None) -> bool | None:
        """Say whether the small problems solve a step; None if they cannot try."""
        tabulated = self._tabulated
        if tabulated is None or (cluster := tabulated.step(self._stages, parameters)) is None:
            return None
        self._theta = None if cluster == UNCONSTRAINED else tabulated.theta
        self._by_tables = cluster
        return cluster != ALL

    def optimum(self) -> Solution:
        """Present the answer of the last step."""
        stages = self._stages
        cluster = self._by_tables
        if cluster is None or self._tabulated is None:
            return extract_solution(stages, self.restricted.cluster)
        self._tabulated.complete(stages)
        return extract_solution(stages, None if cluster == UNCONSTRAINED else cluster)

    def solve(self, parameters: ArrayLike, has_failed: bool) -> int:
        """Solve the step on the stages. If its subspace `has_failed`, only a slack tries again."""
        restricted = self.restricted
        self._by_tables = None
        code = UNSOLVED
        if not has_failed or self.slack_weight is not None:
            self._theta = None
            if self._anchor is not None or not self.anchored:
                choose = partial(self._choose, parameters)
                code = restricted.solve(choose, self.shortcut, self._anchor)
        if code != OPTIMAL and self.slack_weight is None:
            restricted.leave()
            self.exact_steps += 1
            code = solve_exactly(self._stages, TASK_SOLVE_SHIFTED)
        if code == OPTIMAL and self.anchored:
            self._anchor = restricted.stages.solution[1:].copy()
        return code

    def recover(self, problem: MPCProblem, code: int, parameters: ArrayLike) -> Solution:
        """Reach a verdict after `solve` ended in `code`. A failure leaves no anchor."""
        restricted = self.restricted
        stages = self._stages
        if self.slack_weight is not None:
            attempt = partial(restricted.solve, partial(self._choose, parameters), self.shortcut)
            solution = restricted.recover(problem, code, attempt)
            return replace(solution, cluster=restricted.cluster)
        solution = solve_with_fallbacks(problem, stages, code)
        self._anchor = None
        if self.anchored and solution.z is not None:
            self._anchor = np.zeros_like(stages.trajectory[1:])
            self._anchor[:, : stages.state_stop] = solution.z.reshape(stages.horizon, -1)
        return solution

    def _choose(self, parameters: ArrayLike) -> int:
        size = self.reduction.n_parameters
        each = "parameter that the reduction was trained on"
        self._theta = validation.vector("parameters", parameters, size, each)
        return self.reduction.classifier.choose(self._theta)


def _varies(name: str, array: FloatArray) -> bool:
    """Say whether an argument has a time axis, and is not the same all along it."""
    return np.ndim(array) == (2 if name in VECTORS else 3) and bool((array != array[0]).any())


def _against_anchoring(problem: MPCProblem) -> list[str]:
    """Name what ties the new last input, or makes the next step's problem another one."""

    def is_hard(*signals: str) -> bool:
        hard = (
            np.isfinite(problem.limits(s)) & np.isinf(problem.soft.get(s, np.inf)) for s in signals
        )
        return any(limits.any() for limits in hard)

    held = problem.moves < problem.horizon and problem.input_tail == "hold"
    timed = [name for name in (*DYNAMICS, *BOUNDS) if name in problem.steps]
    causes = {
        "move_blocks" if problem.move_blocks else "control_horizon": held,
        "bounds on increments": is_hard("du"),
        "bounds on the states but no hard terminal set": is_hard("x", "y", "g")
        and not is_hard("xT", "gT"),
        _VARYING: any(_varies(name, problem.steps[name]) for name in timed),
    }
    return [cause for cause, present in causes.items() if present]

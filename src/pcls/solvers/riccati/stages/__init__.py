"""A problem written as stages, which is how the solver and the check see it."""

from typing import Any

from pcls.problems.cls import CLSProblem
from pcls.problems.mpc_data import MPCData
from pcls.problems.slacks import Slacks
from pcls.solvers.riccati.stages.base import UNLIMITED_BUDGET, Stages
from pcls.solvers.riccati.stages.cls import CLSStages
from pcls.solvers.riccati.stages.mpc import DYNAMICS, MPCStages

__all__ = ["DYNAMICS", "UNLIMITED_BUDGET", "MPCStages", "Stages", "stages_of"]


def stages_of(problem: Any, slacks: Slacks | None = None, **room: Any) -> Stages:
    """Write either kind of problem as stages, perhaps with `slacks` in place of its own."""
    if isinstance(problem, MPCData):
        return MPCStages(problem, slacks, **room)
    if isinstance(problem, CLSProblem):
        return CLSStages(problem, slacks, **room)
    raise TypeError(f"problem must be a CLSProblem or an MPCProblem, not {type(problem)}.")

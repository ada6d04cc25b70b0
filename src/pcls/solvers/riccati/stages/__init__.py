"""Write a problem into the workspace of the Riccati solver.

`pcls.solvers.riccati.workspace` describes the stage form that the solver and the KKT check work on.

- `base`: `Stages`, which sizes a workspace and relates its bounds to the problem's inequalities.
- `mpc`: `MPCStages`, with one stage for each step of an MPC problem.
- `cls`: `CLSStages`, a constrained least-squares problem as a single stage.
"""

from typing import Any

from pcls.problems.cls import CLSProblem
from pcls.problems.mpc_data import MPCData
from pcls.problems.slacks import Slacks
from pcls.solvers.riccati.stages.base import UNLIMITED_BUDGET, Stages
from pcls.solvers.riccati.stages.cls import CLSStages
from pcls.solvers.riccati.stages.mpc import DYNAMICS, MPCStages

__all__ = ["DYNAMICS", "UNLIMITED_BUDGET", "MPCStages", "Stages", "build_stages"]


def build_stages(problem: Any, slacks: Slacks | None = None, **storage: Any) -> Stages:
    """Write an MPC or least-squares problem as stages, with `slacks` in place of its own if given.

    `storage` may set the arguments `subspaces`, `directions` and `capacity` of `Stages`.
    """
    if isinstance(problem, MPCData):
        return MPCStages(problem, slacks, **storage)
    if isinstance(problem, CLSProblem):
        return CLSStages(problem, slacks, **storage)
    raise TypeError(f"problem must be a CLSProblem or an MPCProblem, not {type(problem)}.")

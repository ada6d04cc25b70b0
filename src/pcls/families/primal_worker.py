"""The worker that solves a family's instances by the primal active-set method."""

from functools import partial

import numpy as np

from pcls._jit.interrupts import CANCELLED, GIL_RELEASED
from pcls.families.parametric import ParametricProblem
from pcls.families.workers import WorkerPool, Workload
from pcls.problems.cls import CLSProblem
from pcls.solvers.primal.set_up import build_workspace, suits_primal_method
from pcls.solvers.primal.workspace import PrimalArena

_TYPICAL_STEPS = 20


class PrimalWorker:
    """A copy of the primal method's workspace, for use by one thread at a time."""

    def __init__(self, workspace: PrimalArena) -> None:
        self.workspace = workspace.clone()
        self.workspace.interrupt_mode = GIL_RELEASED

    def cancel(self) -> None:
        """Make the kernel raise an InterruptedError in its thread. The worker is unusable after."""
        self.workspace.interrupt_mode = CANCELLED


def primal_pool(family: ParametricProblem) -> WorkerPool[PrimalWorker] | None:
    """Return a pool of these workers, or None if the family does not suit the method."""
    problem = family.problem
    if not isinstance(problem, CLSProblem):
        return None
    # A row of G with one entry is merged into the simple bounds, so neither may depend on theta.
    if len(problem.g) and not family.matrices.keys() <= {"b", "e"}:
        return None
    form, inequalities = problem.boxed
    if not suits_primal_method(form):
        return None

    workspace = build_workspace(form, family.matrices)
    if workspace is None:
        return None
    # The appended entry serves the index -1, which stands for no bound.
    factors = 1 / np.append(np.abs(inequalities.factor), 1)[inequalities.tightest]
    n = workspace.n_variables
    workspace.upper_factor[:n] = factors[:n]
    workspace.lower_factor[:n] = factors[n:]

    matrix_size = workspace.n_data_rows * workspace.n_variables
    workload = Workload(
        typical_work=_TYPICAL_STEPS * matrix_size,
        worst_work=4 * workspace.capacity * matrix_size,
        worker_bytes=workspace.memory.nbytes,
        online_bytes=workspace.memory.nbytes,
    )
    return WorkerPool(partial(PrimalWorker, workspace), workload)

"""The worker that solves a family's instances by the Riccati solver's dual active-set method."""

from functools import partial

import numpy as np

from pcls._jit.interrupts import CANCELLED, GIL_RELEASED, HOLDS_GIL
from pcls._typing import FloatArray
from pcls.families.kernel import N_INFO_COLUMNS, TASK_BATCH, solve_family
from pcls.families.precompute import PrecomputedFamily
from pcls.families.workers import WorkerPool, Workload
from pcls.solvers.riccati import infeasibility
from pcls.solvers.riccati.driver import TASK_SOLVE, run_task
from pcls.solvers.riccati.stages import Stages
from pcls.solvers.riccati.workspace import STALE_BOUNDS, STALE_WORKING_SET, SUSPECTED_INFEASIBLE


class RiccatiWorker:
    """A copy of a precomputed family, for use by one thread at a time."""

    def __init__(self, precomputed: PrecomputedFamily) -> None:
        self._ldps = precomputed.ldps.clone()
        self._stages = precomputed.stages.clone()
        self._stages.interrupt_mode = GIL_RELEASED
        self._theta_map = precomputed.theta_map
        self._shortcut: bool | None = None

    def solve(self, thetas: FloatArray, z: FloatArray, shortcut: bool) -> FloatArray:
        """Write the row of `z` of each instance with an optimum, and return the kernel's `info`."""
        if shortcut is not self._shortcut:
            self._ldps.use_shortcut = 1 if shortcut else 0
            self._shortcut = shortcut
        info = np.empty((len(thetas), N_INFO_COLUMNS))
        solve_family(self._ldps.memory, self._stages.memory, TASK_BATCH, thetas, z, info)
        return info

    def cancel(self) -> None:
        """Make `solve` raise an InterruptedError in its thread. The worker is unusable after."""
        self._stages.interrupt_mode = CANCELLED

        # Each LDP is a workspace with its own flag. There may be no LDP at all.
        slot = Stages.fields["interrupt_mode"].slot
        ldp_entries = self._ldps.ldp_memory.view(np.int64)
        ldp_entries[:, slot : slot + 1] = CANCELLED

    def certify_infeasibility(self, theta: FloatArray) -> bool:
        """Check whether a cold solve of one instance yields a valid Farkas certificate."""
        stages = self._stages
        theta_map = self._theta_map
        stages.memory[theta_map.destination] = theta_map.matrix @ np.append(1, theta)
        stages.n_active = 0
        stages.n_warm_start = 0
        stages.stale |= STALE_WORKING_SET
        if theta_map.n_bounds:
            stages.stale |= STALE_BOUNDS

        stages.interrupt_mode = HOLDS_GIL
        code = run_task(stages.memory, TASK_SOLVE)
        stages.interrupt_mode = GIL_RELEASED
        if code != SUSPECTED_INFEASIBLE:
            return False

        return any(
            infeasibility.verify_certificate(stages, candidate) is not None
            for candidate in infeasibility.candidate_certificates(stages)
        )


def riccati_pool(precomputed: PrecomputedFamily) -> WorkerPool[RiccatiWorker]:
    """Return a pool of these workers."""
    stages = precomputed.stages
    ldps = precomputed.ldps
    worst_work = stages.pass_work * stages.y_size  # Any instance may need an exact solve.
    typical_work = worst_work
    if ldps.is_reduced:
        typical_work = 4 * ldps.v_padded**2 * ldps.constraints_padded

    # With a reduction, the stages serve the exact fallback, and little else.
    worker_bytes = ldps.memory.nbytes + stages.memory.nbytes
    online_bytes = ldps.memory.nbytes if ldps.is_reduced else worker_bytes
    workload = Workload(typical_work, worst_work, worker_bytes, online_bytes)
    return WorkerPool(partial(RiccatiWorker, precomputed), workload)

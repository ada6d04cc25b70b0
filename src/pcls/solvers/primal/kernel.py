"""The entry point of the primal active-set method, which solves a batch of instances.

Each instance starts afresh, so its result depends neither on the others nor on the thread.
"""

import numpy as np

from pcls._jit.decorators import kernel, subroutine
from pcls._jit.interrupts import HOLDS_GIL, acquire_gil, release_gil
from pcls._jit.simd import VLEN
from pcls._jit.views import vload
from pcls._typing import FloatArray, IntArray
from pcls.solvers.primal.active_set import lower_bounds, minimize, start, upper_bounds
from pcls.solvers.primal.kkt import passes_kkt_check
from pcls.solvers.primal.workspace import DECLINED, FAILED, SOLVED, Workspace, open_workspace
from pcls.solvers.riccati.linalg import dot


@kernel
def solve_batch(
    memory: FloatArray,
    thetas: FloatArray,
    z: FloatArray,
    codes: IntArray,
    costs: FloatArray,
    max_multipliers: FloatArray,
) -> None:
    """Write the code of each instance. If that is `SOLVED`, write its other results too.

    The GIL is released, unless the workspace's `interrupt_mode` is `HOLDS_GIL`.
    """
    w = open_workspace(memory)
    releases_gil = w.interrupt_mode != HOLDS_GIL
    if releases_gil:
        release_gil()

    for instance in range(len(thetas)):
        for i in range(0, w.data_size, VLEN):
            w.data[i] = vload(w.constant_data, i)
        for entry in range(w.n_map_entries):
            theta = thetas[instance, w.map_source[entry]]
            w.data[w.map_destination[entry]] += w.map_value[entry] * theta

        zero_if_finite = 0.0
        for i in range(thetas.shape[1]):
            zero_if_finite += 0 * thetas[instance, i]
        codes[instance] = _solve(w) if zero_if_finite == 0 else FAILED

        if codes[instance] == SOLVED:
            largest = 0.0
            for j in range(w.n_variables):
                z[instance, j] = w.z[j]
                descent = w.descent[j]
                largest = max(largest, descent * w.upper_factor[j], -descent * w.lower_factor[j])
            costs[instance] = w.cost
            max_multipliers[instance] = largest

    if releases_gil:
        acquire_gil()


@subroutine
def _solve(w: Workspace) -> int:
    if not dot(w.data, w.data, 0, w.n_data_rows) < np.inf:
        return FAILED
    start(w)
    if _violates_few_bounds(w):
        return DECLINED
    minimize(w)
    return SOLVED if passes_kkt_check(w) else FAILED


@subroutine
def _violates_few_bounds(w: Workspace) -> bool:
    """Check the unconstrained optimum, if the workspace has the means to compute it."""
    violated = 0
    for j in range(w.n_inverse_rows):
        value = w.z[j] + dot(w.inverse_gram[j], w.correlation, 0, w.n_variables)
        if not lower_bounds(w)[j] <= value <= upper_bounds(w)[j]:
            violated += 1
            if violated == w.min_violations:
                return False
    return w.n_inverse_rows > 0

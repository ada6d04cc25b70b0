"""One step of an MPC controller that runs a fixed number of ADMM iterations.

`pcls.control.admm` states the method, and precomputes the matrices. Each array of constraint values
has a row for each block of stages. This is an addition to the paper.
"""

from pcls._jit.decorators import inline, vectorized_kernel
from pcls._jit.simd import LANES, load, store, zeros
from pcls._typing import FloatArray, IntArray

RELAXATION = 1.6
"""The over-relaxation alpha, which is also OSQP's default."""

# The layers of the argument `constraints`.
LOWER, UPPER, PENALTY, SOFTNESS = range(4)

# The layers of the argument `work`.
ITERATE, OPTIMUM, PROJECTION, VALUES = range(4)


@vectorized_kernel
def admm_step(
    terms: FloatArray,
    optimum_map: FloatArray,
    constraints: FloatArray,
    forward: FloatArray,
    backward: FloatArray,
    work: FloatArray,
    arguments: FloatArray,
    successors: IntArray,
    n_states: int,
    n_block_values: int,
    iterations: int,
    is_warm: bool,
) -> None:
    """Write the constraint values t of the last iterate into ``work[VALUES]``.

    `terms` is ``[1, theta]``. ``forward[b]`` maps the state and the coordinates of block b to its
    `n_block_values` constraint values, followed by the next state. ``backward[b]`` is the
    transpose. `arguments` is working memory for the inputs of `forward`. `successors` holds, for
    each entry of the iterate, the flat index of the same constraint one stage later.
    """
    lower = constraints[LOWER]
    upper = constraints[UPPER]
    penalty = constraints[PENALTY]
    softness = constraints[SOFTNESS]
    v = work[ITERATE]
    optimum = work[OPTIMUM]
    z = work[PROJECTION]
    t = work[VALUES]
    n_blocks = len(v)

    # A feasible unconstrained optimum is the answer, and the warm start of the next step.
    n_violated = 0
    for b in range(n_blocks):
        _multiply(terms, optimum_map[b], optimum, b)
        for i in range(n_block_values):
            t[b, i] = min(max(optimum[b, i], lower[b, i]), upper[b, i])
            n_violated += t[b, i] != optimum[b, i]
    if n_violated == 0 or not is_warm:
        for b in range(n_blocks):
            for i in range(n_block_values):
                v[b, i] = t[b, i]
    else:
        flat = v.reshape(-1)
        for i in range(len(flat)):
            flat[i] = flat[successors[i]]
    if n_violated == 0:
        return

    for _ in range(iterations):
        # The backward pass multiplies by J', and carries the costate from block to block.
        for b in range(n_blocks - 1, -1, -1):
            for i in range(n_block_values):
                clipped = min(max(v[b, i], lower[b, i]), upper[b, i])
                z[b, i] = clipped + softness[b, i] * (v[b, i] - clipped)
                t[b, i] = penalty[b, i] * (2 * z[b, i] - v[b, i] - optimum[b, i])
            for i in range(n_states):
                t[b, n_block_values + i] = arguments[b + 1, i] if b + 1 < n_blocks else 0.0
            _multiply(t[b], backward[b], arguments, b)

        # The forward pass multiplies by J, and carries the state.
        for b in range(n_blocks):
            for i in range(n_states):
                arguments[b, i] = t[b - 1, n_block_values + i] if b > 0 else 0.0
            _multiply(arguments[b], forward[b], t, b)
            for i in range(n_block_values):
                t[b, i] += optimum[b, i]
                v[b, i] += RELAXATION * (t[b, i] - z[b, i])


@inline
def _multiply(x: FloatArray, M: FloatArray, out: FloatArray, row: int) -> None:
    """Set ``out[row] = x @ M``. Two partial sums take turns, which hides their latency."""
    n_rows, n_columns = M.shape
    for j in range(0, n_columns, LANES):
        older = zeros(M)
        newer = zeros(M)
        for i in range(n_rows):
            updated = older + x[i] * load(M, i, j, LANES)
            older = newer
            newer = updated
        store(out, row, j, LANES, older + newer)

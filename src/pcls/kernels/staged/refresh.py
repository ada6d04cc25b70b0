"""Bring up to date what follows from overwritten data."""

import numpy as np

from pcls.kernels.jit import routine
from pcls.kernels.lanes import RUN, magnitude, spread, total
from pcls.kernels.staged.factorize import factorize
from pcls.kernels.staged.grids import run
from pcls.kernels.staged.layout import (
    BAD_BOUNDS,
    BOUNDS,
    DRIFT,
    FACTORS,
    FREE,
    HELD,
    MODEL,
    OPTIMAL,
    PINNED,
    ROWS,
    SINGULAR,
    UNBOUNDED,
    ZERO,
    Layout,
)
from pcls.kernels.staged.passes import forward, lagrangian_slope
from pcls.kernels.staged.rows import combine, dot, fill
from pcls.kernels.staged.sizes import find_typical_sizes, find_units


@routine
def _derive_model(w: Layout) -> None:
    """Write the outputs' rows, and the transpose."""
    start = w.signals - w.outputs
    for k in range(w.models):
        model, transposed = w.model[k], w.transposed[k]
        for i in range(w.outputs):
            for j in range(0, w.columns, RUN):
                row = run(w.direct[k, i], j)
                model[start + i, j] = combine(row, w.output_map[k, i], model, w.inputs, w.last, j)
        for i in range(w.signals):
            for j in range(w.columns):
                transposed[j, i] = model[i, j]


@routine
def _derive_drift(w: Layout) -> None:
    """Write the outputs' drift, and note whether there is any."""
    for k in range(w.horizon):
        rows, drift = w.output_map[min(k, w.models - 1)], w.drift[k]
        for i in range(w.outputs):
            value = w.offset[k, i]
            for j in range(w.inputs, w.last):
                value += rows[i, j] * drift[j]
            drift[w.signals - w.outputs + i] = value
    w.drifting = dot(w.drift[0], w.drift[0], 0, w.flat) != 0


@routine
def _read_bounds(w: Layout) -> bool:
    """List the bounded signals and pin inputs. Say whether the bounds make sense."""
    upper, lower, valid = w.limit[0], w.limit[1], True
    w.bounded_count, w.free_steps = 0, w.horizon
    for i in range(w.signals):
        size = -1.0
        for k in range(w.horizon):
            high, low = upper[k, i], lower[k, i]
            if high >= UNBOUNDED:
                upper[k, i] = high = np.inf
            if low <= -UNBOUNDED:
                lower[k, i] = low = -np.inf
            valid &= low <= high and low < np.inf and high > -np.inf
            if high < np.inf:
                size = max(size, abs(high))
            if low > -np.inf:
                size = max(size, abs(low))
        w.bounded[w.bounded_count], w.limit_size[i] = i, max(size, 0.0)
        w.bounded_count += size >= 0
    for k in range(w.horizon - 1, -1, -1):
        for i in range(w.inputs):
            mode = w.mode[k, i]
            if w.pinning and mode != HELD and mode != ZERO:
                hard = w.soft_steps == 0 or w.give[0, k, i] + w.give[1, k, i] == 0
                w.mode[k, i] = PINNED if hard and upper[k, i] == lower[k, i] else FREE
                w.stale |= FACTORS * (w.mode[k, i] != mode) | DRIFT * (w.mode[k, i] == PINNED)
            if w.mode[k, i] != FREE:
                w.free_steps = k
    for c in range(w.count):
        if abs(w.limit[w.side_of[c], w.step_of[c], w.signal_of[c]]) == np.inf:
            w.stale |= ROWS
    return valid


@routine
def _has_new_reference(w: Layout) -> bool:
    """Say so, and remember the reference."""
    reference, fed, change = w.reference[0], w.fed[0], spread(0.0)
    for j in range(0, w.flat, RUN):
        change += magnitude(run(reference, j) - run(fed, j))
        fed[j] = run(reference, j)
    return total(change) != 0


@routine
def _derive_feed(w: Layout) -> None:
    """Find the unconstrained optimum y*. It is the same for every start, so start from zero."""
    start = w.plan[0]
    for j in range(0, w.width, RUN):
        w.answer[0, j], start[j] = run(start, j), spread(0.0)
    fill(w.multiplier[0], 0, w.flat, 0.0)
    fill(w.feed, 0, w.dimension, 0.0)
    if w.drifting or w.free_steps < w.horizon:
        forward(w, w.plan, w.feed, 0.0, 1.0)
    else:
        fill(w.plan[1], 0, w.flat, 0.0)
    lagrangian_slope(w, w.plan, w.feed)
    for j in range(0, w.dimension, RUN):
        w.feed[j] = -1.0 * run(w.feed, j)
    for j in range(0, w.width, RUN):
        start[j] = run(w.answer[0], j)


@routine
def refresh(w: Layout) -> int:
    """Do so, and give OPTIMAL if the stages are ready to be solved. It overwrites the plan."""
    w.reach, changed = w.horizon * w.inputs, w.stale & ~ROWS
    if w.stale & BOUNDS and not _read_bounds(w):
        return BAD_BOUNDS
    if w.stale & MODEL:
        _derive_model(w)
    if w.stale & (MODEL | DRIFT):
        _derive_drift(w)
    if w.stale & (MODEL | FACTORS):
        w.stale = FACTORS
        if not factorize(w, False):
            return SINGULAR
        w.stale = ROWS | DRIFT
    moved = _has_new_reference(w) or w.stale & DRIFT != 0
    if moved:
        _derive_feed(w)
    if changed and w.capacity > 0:
        find_units(w)
    if (moved or changed) and w.capacity > 0:
        find_typical_sizes(w)
    w.stale &= ROWS
    return OPTIMAL

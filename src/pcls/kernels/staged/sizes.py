"""Each signal's typical size, from the problem's data alone.

Rounding errors are relative to the numbers that made them. Those of a state that rests on a limit
of zero were made by earlier solves, so the plan does not show them. The data do, in two ways that
both follow a change of units: through the limits and offsets, and through the references.
"""

from pcls.kernels.jit import routine
from pcls.kernels.lanes import RUN, larger, magnitude, pick, spread
from pcls.kernels.staged.grids import run
from pcls.kernels.staged.layout import Layout
from pcls.kernels.staged.rows import Row, dot_of_sizes, fill

LOOSE, DISTANT = 1e2, 1e4
"""A limit that is so many times the references' size stands for none. References that are so many
times the limits' size stand for a linear cost. Neither says how large the signal gets."""

SLIGHT = 1e-3
"""A signal that is zero all along is taken to have this share of its typical size."""

TRACE = 1e-14
"""References with a smaller root of their cost are what rounding leaves of zero."""


@routine
def _pass_on(w: Layout, sizes: Row, raising: int) -> None:
    """Give each signal without a size that of its terms, or else the least that has an effect.

    In the first sweeps, as many as are `raising`, its terms raise a signal's own size too.
    """
    model, nu, at, by_column = w.model[0], w.inputs, w.at, w.scratch[2]
    fill(by_column, 0, w.columns, 0.0)
    for sweep in range(w.signals):
        for i in range(w.last):
            by_column[i] = by_column[at + i if i < nu else i] = sizes[i]
        lacking, found = False, False
        for i in range(w.signals):
            own = sizes[i]
            if own > 0 and sweep >= raising:
                continue
            size = max(own, dot_of_sizes(by_column, model[i], w.columns))
            if size == 0 and i < w.last:
                column, effect = w.transposed[0, at + i if i < nu else i], 0.0
                for other in range(w.signals):
                    if sizes[other] > 0 and abs(column[other]) > effect * sizes[other]:
                        effect = abs(column[other]) / sizes[other]
                size = 1 / effect if effect > 0 else 0.0
            sizes[i], lacking, found = size, lacking or size == 0, found or own == 0 < size
        if sweep + 1 >= raising and not (lacking and found):
            break


@routine
def find_units(w: Layout) -> None:
    """Write each signal's size `by_limits`, and `by_cost` the amount of it that costs a half."""
    for j in range(0, w.signals, RUN):
        drift, weight = run(w.limit_size, j), spread(0.0)
        for k in range(w.horizon):
            drift = larger(magnitude(run(w.drift[k], j)), drift)
        for k in range(w.costs):
            weight = larger(run(w.root[k], j), weight)
            for row in range(w.mixed):
                weight = larger(magnitude(run(w.mixing[k, row], j)), weight)
        w.by_limits[j], w.weight[j] = drift, weight
        w.by_cost[j] = pick(weight, spread(1.0) / weight, spread(0.0))
    _pass_on(w, w.by_limits, 2)
    _pass_on(w, w.by_cost, 0)


@routine
def find_typical_sizes(w: Layout) -> None:
    """Write them, for the references at hand. Without any, the cost's unit serves."""
    aims, aim = spread(0.0), 0.0
    for k in range(w.horizon):
        for j in range(0, w.signals, RUN):
            aims = larger(run(w.weight, j) * magnitude(run(w.reference[k], j)), aims)
    w.scratch[0, 0] = aims
    for i in range(RUN):
        aim = max(aim, w.scratch[0, i])
    if aim <= (TRACE if w.last > w.inputs else 0.0):
        aim = 1.0
    for j in range(0, w.width, RUN):
        hard, aimed = run(w.by_limits, j), aim * run(w.by_cost, j)
        size, cap = larger(hard, aimed), -1.0 * larger(-LOOSE * aimed, -DISTANT * hard)
        w.typical[j] = pick(cap, pick(size - cap, cap, size), pick(size, size, spread(1.0)))

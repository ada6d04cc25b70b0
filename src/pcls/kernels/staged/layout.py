"""A problem as stages, with all that the solver keeps about it.

Stage k turns the variables v of step k into the *signals* of step k + 1::

    plan[k + 1] = [u[k], x[k+1], du[k], outputs] = model[k] @ v + drift[k]

Costs and bounds are on signals alone, so a new kind of constraint is one more row of the model.
The outputs, which are y and those rows, are ``output_map @ x[k+1] + direct @ v + offset``.
The state is ``plan[k, first:last]``: x[k], preceded by u[k-1] if that matters. In v it has the same
columns, and u[k] starts at column `at`, in place of u[k-1] or after the state. A problem without
dynamics is one stage with no state.

The factorization changes variables to ``u[k] = gain[k] @ v``, with y[k] in the place of u[k]. The
cost is then ``1/2 |y - y*|^2`` plus a constant. Slack variables, times their weights, join y: they
run backwards from `origin` and the stages run forwards from it, so what is in use stays together.
"""

import numpy as np

from pcls.kernels.staged.arena import Arena, Array, Number, Real, Size

FREE, KEPT, HELD, ZERO, PINNED = range(5)
"""What sets an input: the solver or y itself, which may move it; the input before, nothing, or two
equal bounds, which may not."""

MODEL, DRIFT, BOUNDS, FACTORS, ROWS = 1, 2, 4, 8, 16
"""What may be out of date: data that were overwritten, and what follows from them."""

OPTIMAL, CONFLICT, VIOLATED, SINGULAR, CROWDED, UNSOLVED, BAD_BOUNDS = range(7)
"""How a solve ends. A conflict is only a suspicion, until `pcls.solvers.conflict` proves it. Where
the active set runs out of room or of patience, the limits are crowded."""

UNBOUNDED = 1e20
"""Bounds of at least this size stand for infinity, as they do in most solvers."""

EXACT = -1
"""The `subspace` of a solve that has none."""


class Layout(Arena):
    """The fields. Where an array has fewer steps than the horizon, its first serves the early."""

    horizon, points = Size(), Size()  # T and T + 1
    inputs, signals, outputs = Size(), Size(), Size()  # the outputs come last
    first, last, at, columns = Size(), Size(), Size(), Size()
    width, span, input_span = Size(), Size(), Size()  # signals, columns and inputs, padded
    models, costs, soft_steps = Size(), Size(), Size()  # steps that have their own
    weighed = Size()  # the signals from this one on have no cost
    mixed = Size()  # rows of the cost that weigh several signals
    equalities = Size()  # the signals before this one bind the unconstrained optimum too
    origin, dimension = Size(), Size()  # of y
    capacity, room = Size(), Size()  # of the active set: rows, and that padded
    subspaces, directions, images = Size(), Size(), Size()
    flat, tall, widest, two, three = Size(), Size(), Size(), Size(), Size()

    tabulated = Size()  # whether this is a family's small problem; see `family`
    stale, subspace, attention = Number(), Number(), Number()
    reach = Number()  # the entries of y after the origin: all inputs, or the directions
    count, guesses = Number(), Number()  # active rows; those of before
    low, high = Number(), Number()  # the part of y that they touch
    bounded_count, free_steps = Number(), Number()
    damped, drifting = Number(), Number()
    work, patience = Number(), Number()  # multiplications for the active set: so far, and at most
    dropped = Number()  # rows that this solve has taken out again
    pass_work = Size()  # those of one pass over the stages
    crowded = Number()  # whether the last solve had so many active limits that it gives up at once

    # The check's input: the relative error that another solver may have in the cost's terms.
    lenience = Real()
    # Its output. The roughness is the error, or more if another round would gain digits.
    cost, error, roughness = Real(), Real(), Real()

    # The problem. The cost is 1/2 |root * d|^2 + 1/2 |mixing @ d|^2, for d = plan - reference.
    model, output_map = Array("models", "signals", "span"), Array("models", "outputs", "span")
    direct, offset = Array("models", "outputs", "span"), Array("horizon", "outputs")
    drift, reference = Array("horizon", "width"), Array("horizon", "width")
    root, mixing = Array("costs", "width"), Array("costs", "mixed", "width")
    limit = Array("two", "horizon", "width")  # upper and lower
    mode = Array("horizon", "inputs", dtype=np.int64)
    pinning = Size()  # whether equal bounds take an input away
    slack_at = Array("two", "soft_steps", "width", dtype=np.int64)  # in y; `origin` if hard
    give = Array("two", "soft_steps", "width")  # how far a unit of that y moves the limit
    damping = Array("width")  # the root of a proximal weight, which leaves the optimum alone

    # What follows from it.
    transposed = Array("models", "columns", "width")
    in_state, is_x = Array("widest"), Array("width")  # ones and zeros
    bounded = Array("signals", dtype=np.int64)
    limit_size, weight = Array("width"), Array("width")  # of each signal; see `sizes`
    by_limits, by_cost, typical = Array("width"), Array("width"), Array("width")
    priority = Array("width")  # if tabulated, one over the length of the signal's row
    gain, gain_transposed = (
        Array("horizon", "inputs", "span"),
        Array("horizon", "columns", "input_span"),
    )
    feed, fed = Array("dimension"), Array("horizon", "width")  # y*, and the reference it is for

    # What the factorization and the backward pass carry from one stage to the one before.
    tableau, triangle = Array("tall", "span"), Array("columns", "span")
    terms, terms_to_go = Array("widest"), Array("widest")  # their sizes, in each column and state
    costate = Array("widest")

    # Nothing in these outlives the routine that writes it.
    scratch, column = Array("three", "widest"), Array("tall")

    # The iterate, and the check's view of it.
    plan, answer = Array("points", "width"), Array("points", "width")
    step, slack, gradient = Array("dimension"), Array("origin"), Array("dimension")
    multiplier, force = Array("horizon", "width"), Array("horizon", "width")
    active = Array("horizon", "width")  # ones and zeros
    allowance = Array("horizon", "width")  # the excess of a waived limit, which cannot be helped
    size, scale = Array("horizon", "width"), Array("horizon", "width")

    # The active rows in y are triangular @ orthonormal.
    step_of, signal_of = Array("room", dtype=np.int64), Array("room", dtype=np.int64)
    side_of = Array("room", dtype=np.int64)
    dual, miss, length = Array("room"), Array("room"), Array("room")
    shift, change = Array("room"), Array("room")
    noise = Array("subspaces", "directions")  # entries of a direction that mean nothing
    triangular = Array("capacity", "room", raw=True)
    orthonormal = Array("capacity", "dimension", raw=True)
    basis = Array("subspaces", "directions", "flat", raw=True)  # plans, orthonormal in the cost
    image = Array("directions", "images", raw=True)

    plan_change = Array("points", "width", raw=True)  # by a step that is simulated on its own
    force_terms = Array("horizon", "width", raw=True)  # their sizes

    # The roots of an interior-point method's weights, for the task REWEIGH.
    barrier = Array("horizon", "width", raw=True)


opened = Layout.opener()

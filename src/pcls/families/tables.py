"""Making the small problems that `pcls.kernels.staged.family` describes."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from pcls._typing import FloatArray, IntArray, Matrix
from pcls.families.moves import Moves
from pcls.families.responses import Subspace, cost_root, response
from pcls.kernels.signals import DETACHED
from pcls.kernels.staged.arena import padded
from pcls.kernels.staged.factorize import FLAT
from pcls.kernels.staged.family import Tables
from pcls.kernels.staged.sizes import SLIGHT
from pcls.kernels.staged.solve import PREPARE, solve
from pcls.kernels.staged.subspace import BASIS_NOISE
from pcls.problems.bounds import opposite_rows
from pcls.problems.stages import ENDLESS, Stages


def tabulate(
    stages: Stages,
    moves: Moves,
    spaces: Sequence[Subspace],
    shortcut: Subspace | None = None,
    networks: ArrayLike = (),
) -> Tables | None:
    """Give the tables of prepared stages, or None if the cost does not see every direction.

    With a `shortcut` the `spaces` are a reduction's, and the packed `networks` its classifier.
    Otherwise there is one that is everything, or none.
    """
    reduced, slots = shortcut is not None, [*spaces, shortcut] if shortcut else spaces
    size = max((len(space.directions) for space in spaces), default=0)
    source = _limits(stages, moves, reduced) if spaces else np.empty((2, 0), int)
    signal = np.where(source[0] >= 0, source[0], source[1]) % stages.flat
    small = _blank(stages, size, source) if spaces else None
    terms, entries = moves.matrix.shape[1], stages.horizon * stages.last
    sizes = {"parameters": terms - 1, "terms": terms, "terms_span": padded(terms), "two": 2}
    sizes |= {"moved": len(moves.places), "moved_limits": moves.limits}
    sizes |= {"starts": len(moves.places) + 1, "links": moves.matrix.nnz, "flat": stages.flat}
    sizes |= {"reduced": reduced, "clusters": len(spaces), "slots": len(slots)}
    sizes |= {"drifting_terms": terms if reduced else 1, "entries": entries}
    sizes |= {"span": padded(size), "signals": padded(size) + len(signal)}
    sizes |= {"width": small.width if small else 0, "length": padded(entries)}
    sizes |= {"networks_size": np.size(networks)}
    t = Tables(sizes | {"small_size": padded(len(small.memory)) if small else 0})
    t.networks_at, t.small_at = (t.places[name][1] // 8 for name in ("networks", "small"))
    t.theta[0], t.networks[:] = 1, networks
    t.place[:], t.start[:] = moves.places, moves.matrix.indptr
    t.column[:], t.factor[:] = moves.matrix.indices, moves.matrix.data
    t.held_at[:], t.price[:] = 0 if moves.held_at is None else moves.held_at, _prices(stages)
    if small is None:
        return t

    rows, (step, own) = slice(t.span, t.signals), np.divmod(signal, stages.width)
    is_hard = ~small.give[:, :, rows].any(axis=(0, 1))
    t.source[:], t.source[:, rows] = -1, source
    t.entry[rows] = np.where((own < stages.inputs) & is_hard, step * stages.last + own, -1)
    t.history[rows] = SLIGHT * stages.typical[own] * (stages.last > stages.inputs)
    in_z = np.flatnonzero(np.arange(stages.flat) % stages.width < stages.last)

    root = cost_root(stages)
    references = root @ response(stages, moves, stages.words("reference").ravel()).T
    for slot, (origin, directions) in enumerate(slots):
        if (whitened := _whitened(directions, root)) is None:
            return None
        directions, images = whitened
        gaps = references - root @ origin.T if reduced else references
        target = (gaps.T @ images).T
        if reduced:
            rest = np.asarray(np.linalg.qr(gaps - images @ target, mode="r"))
            t.rest[slot, :, : len(rest)] = rest.T
            t.drift[slot, :, rows] = origin[:, signal]
            t.offset[slot, :, :entries] = origin[:, in_z]
        t.used[slot] = 1 + np.flatnonzero(origin.any(axis=1)).max(initial=0)
        if slot < len(spaces):
            t.target[slot, :, : len(target)] = target.T
            t.lift[slot, : len(target), :entries] = directions[:, in_z]
            noise = BASIS_NOISE * reduced * np.linalg.norm(directions, axis=1, keepdims=True)
            filled = _filled(small.twin(), directions[:, signal], noise)
            t.small[slot, : len(small.memory)] = filled.memory
    return t


def _whitened(directions: FloatArray, root: Matrix) -> tuple[FloatArray, FloatArray] | None:
    """Make directions orthonormal in the cost, and give their images under its root too."""
    images = root @ directions.T
    if len(directions) == 0:
        return directions, images
    if len(images) < len(directions):
        return None
    Q, R = scipy.linalg.qr(images, mode="economic", check_finite=False)
    if not (np.abs(R.diagonal()) > FLAT * np.linalg.norm(images, axis=0)).all():
        return None
    return scipy.linalg.solve_triangular(R, directions, trans="T", check_finite=False), Q


def _limits(stages: Stages, moves: Moves, reduced: bool) -> IntArray:
    """List the rows of the small problems, by the places of their upper and lower limits.

    A reduction has eliminated the equalities. Two rows of G that bound the same thing from either
    side become one, which halves the work of a band such as ``|D z| <= g``.
    """
    limit = stages.limit.reshape(2, -1)
    places = np.where(np.isfinite(limit), np.arange(limit.size).reshape(2, -1), -1)
    if reduced:
        places[:, stages.inputs : stages.equalities] = -1
    if stages.last == stages.inputs and not (moves.limits or stages.soft_steps):
        rows = stages.equalities + np.flatnonzero(places[0, stages.equalities :] >= 0)
        for first, second in (rows[[*pair]] for pair in opposite_rows(stages.model[0, rows])):
            if -limit[0, second] < limit[0, first]:
                places[1, first], places[0, second] = second, -1
    return places[:, places.max(axis=0) >= 0]


def _blank(stages: Stages, size: int, source: IntArray) -> Stages:
    """Lay out a small problem of this `size`, with all that its clusters share."""
    span = padded(size)
    small = Stages(
        np.empty(0, int),
        horizon=1,
        inputs=size,
        states=0,
        signals=span + source.shape[1],
        slacks=stages.origin,
        subspaces=1,
        capacity=stages.capacity,
        tabulated=True,
    )
    small.root[0, :size] = 1
    side, row = np.nonzero(source >= 0)
    place, here = source[side, row], (side, 0, span + row)
    small.limit[here] = stages.limit.take(place) * np.where(place // stages.flat == side, 1, -1)
    if stages.soft_steps:
        small.give[here], small.slack_at[here] = (
            stages.give.take(place),
            stages.slack_at.take(place),
        )
    solve(small.memory, PREPARE)

    rows, own = slice(span, small.signals), source.max(axis=0) % stages.width
    small.by_limits[rows], small.by_cost[rows] = stages.by_limits[own], stages.by_cost[own]
    small.typical[rows] = stages.typical[own]
    small.subspace, small.attention = 0, DETACHED
    small.patience = stages.patience if stages.soft_steps else ENDLESS
    slots = {name: small.fields[name].slot for name in ("basis", "transposed")}
    small.head[slots["basis"]] = small.head[slots["transposed"]]  # the directions are its columns
    return small


def _filled(small: Stages, N: FloatArray, noise: FloatArray) -> Stages:
    """Write a small problem's rows, which are the columns of N.

    The active set cannot steer by a row that is all `noise`. The plan and the check still see it.
    """
    rows, steering = slice(small.input_span, small.signals), N * (np.abs(N) > noise).any(axis=0)
    small.transposed[0, : len(N), rows], small.model[0, rows, : len(N)] = N, steering.T
    lengths, units = np.linalg.norm(steering, axis=0), small.by_cost[rows]
    small.priority[rows] = 1 / np.where(lengths > 0, lengths, 1e-6 * np.where(units > 0, units, 1))
    return small


def _prices(stages: Stages) -> FloatArray:
    """Give what a signal's multiplier is multiplied by, for its upper and its lower inequality."""
    prices, (side, step, signal) = np.zeros_like(stages.limit), stages.inequalities()
    for own, sign in enumerate((1, -1)):
        stages.multiplier[:] = sign
        np.maximum.at(prices[own], (step, signal), stages.results()[1] * (side == own))
    stages.multiplier[:], prices[1] = 0, -prices[1]
    return prices.reshape(2, -1)

"""Making the small problems that `pcls.families.kernel` describes."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from pcls._jit.arena import padded
from pcls._jit.interrupts import GIL_RELEASED
from pcls._typing import FloatArray, IntArray, Matrix
from pcls.families.affine_map import AffineMap
from pcls.families.affine_subspaces import Subspace, cost_root, response
from pcls.families.kernel import PrecomputedLDPs
from pcls.problems.matrices import opposite_rows
from pcls.solvers.riccati.driver import TASK_FACTORIZE, run_task
from pcls.solvers.riccati.factorize import PIVOT_TOLERANCE
from pcls.solvers.riccati.scaling import NOMINAL_FLOOR
from pcls.solvers.riccati.stages import UNLIMITED_BUDGET, Stages
from pcls.solvers.riccati.subspace import BASIS_NOISE


def tabulate(
    stages: Stages,
    moves: AffineMap,
    spaces: Sequence[Subspace],
    shortcut: Subspace | None = None,
    networks: ArrayLike = (),
) -> PrecomputedLDPs | None:
    """Give the tables of prepared stages, or None if the cost does not see every direction.

    With a `shortcut` the `spaces` are a reduction's, and the packed `networks` its classifier.
    Otherwise there is one that is everything, or none.
    """
    reduced = shortcut is not None
    slots = [*spaces, shortcut] if shortcut else spaces
    size = max((len(space.directions) for space in spaces), default=0)
    source = _limits(stages, moves, reduced) if spaces else np.empty((2, 0), int)
    signal = np.where(source[0] >= 0, source[0], source[1]) % stages.trajectory_size
    small = _blank(stages, size, source) if spaces else None
    terms = moves.matrix.shape[1]
    entries = stages.horizon * stages.state_stop
    sizes = {"parameters": terms - 1, "terms": terms, "terms_span": padded(terms), "two": 2}
    sizes |= {"moved": len(moves.places), "moved_limits": moves.limits}
    sizes |= {
        "starts": len(moves.places) + 1,
        "links": moves.matrix.nnz,
        "flat": stages.trajectory_size,
    }
    sizes |= {"reduced": reduced, "clusters": len(spaces), "slots": len(slots)}
    sizes |= {"drifting_terms": terms if reduced else 1, "entries": entries}
    sizes |= {"span": padded(size), "signals": padded(size) + len(signal)}
    sizes |= {"width": small.variables_padded if small else 0, "length": padded(entries)}
    sizes |= {"networks_size": np.size(networks)}
    t = PrecomputedLDPs(sizes | {"small_size": padded(len(small.memory)) if small else 0})
    t.networks_at, t.small_at = (t.places[name][1] // 8 for name in ("networks", "small"))
    t.theta[0] = 1
    t.networks[:] = networks
    t.place[:] = moves.places
    t.start[:] = moves.matrix.indptr
    t.column[:] = moves.matrix.indices
    t.factor[:] = moves.matrix.data
    t.held_at[:] = 0 if moves.held_at is None else moves.held_at
    t.price[:] = _prices(stages)
    if small is None:
        return t

    rows = slice(t.span, t.signals)
    (step, own) = np.divmod(signal, stages.variables_padded)
    is_hard = ~small.slack_gain[:, :, rows].any(axis=(0, 1))
    t.source[:] = -1
    t.source[:, rows] = source
    t.entry[rows] = np.where((own < stages.nu) & is_hard, step * stages.state_stop + own, -1)
    t.history[rows] = NOMINAL_FLOOR * stages.nominal_scale[own] * (stages.state_stop > stages.nu)
    in_z = np.flatnonzero(
        np.arange(stages.trajectory_size) % stages.variables_padded < stages.state_stop
    )

    root = cost_root(stages)
    references = root @ response(stages, moves, stages.indices_of("reference").ravel()).T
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
            filled = _filled(small.clone(), directions[:, signal], noise)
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
    if not (np.abs(R.diagonal()) > PIVOT_TOLERANCE * np.linalg.norm(images, axis=0)).all():
        return None
    return scipy.linalg.solve_triangular(R, directions, trans="T", check_finite=False), Q


def _limits(stages: Stages, moves: AffineMap, reduced: bool) -> IntArray:
    """List the rows of the small problems, by the places of their upper and lower limits.

    A reduction has eliminated the equalities. Two rows of G that bound the same thing from either
    side become one, which halves the work of a band such as ``|D z| <= g``.
    """
    limit = stages.bounds.reshape(2, -1)
    places = np.where(np.isfinite(limit), np.arange(limit.size).reshape(2, -1), -1)
    if reduced:
        places[:, stages.nu : stages.equalities_stop] = -1
    if stages.state_stop == stages.nu and not (moves.limits or stages.n_soft_steps):
        rows = stages.equalities_stop + np.flatnonzero(places[0, stages.equalities_stop :] >= 0)
        for first, second in (rows[[*pair]] for pair in opposite_rows(stages.model[0, rows])):
            if -limit[0, second] < limit[0, first]:
                places[1, first] = second
                places[0, second] = -1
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
        slacks=stages.y_origin,
        subspaces=1,
        capacity=stages.capacity,
        tabulated=True,
    )
    small.sqrt_weight[0, :size] = 1
    side, row = np.nonzero(source >= 0)
    place = source[side, row]
    here = (side, 0, span + row)
    small.bounds[here] = stages.bounds.take(place) * np.where(
        place // stages.trajectory_size == side, 1, -1
    )
    if stages.n_soft_steps:
        small.slack_gain[here] = stages.slack_gain.take(place)
        small.slack_index[here] = stages.slack_index.take(place)
    run_task(small.memory, TASK_FACTORIZE)

    rows = slice(span, small.n_variables)
    own = source.max(axis=0) % stages.variables_padded
    small.scale_from_bounds[rows], small.scale_from_cost[rows] = (
        stages.scale_from_bounds[own],
        stages.scale_from_cost[own],
    )
    small.nominal_scale[rows] = stages.nominal_scale[own]
    small.subspace = 0
    small.interrupt_mode = GIL_RELEASED
    small.work_budget = stages.work_budget if stages.n_soft_steps else UNLIMITED_BUDGET
    slots = {name: small.fields[name].slot for name in ("basis", "model_transposed")}
    small.head[slots["basis"]] = small.head[
        slots["model_transposed"]
    ]  # the directions are its columns
    return small


def _filled(small: Stages, N: FloatArray, noise: FloatArray) -> Stages:
    """Write a small problem's rows, which are the columns of N.

    The active set cannot steer by a row that is all `noise`. The plan and the check still see it.
    """
    rows = slice(small.inputs_padded, small.n_variables)
    steering = N * (np.abs(N) > noise).any(axis=0)
    small.model_transposed[0, : len(N), rows] = N
    small.model[0, rows, : len(N)] = steering.T
    lengths = np.linalg.norm(steering, axis=0)
    units = small.scale_from_cost[rows]
    small.inverse_row_norm[rows] = 1 / np.where(
        lengths > 0, lengths, 1e-6 * np.where(units > 0, units, 1)
    )
    return small


def _prices(stages: Stages) -> FloatArray:
    """Give what a signal's multiplier is multiplied by, for its upper and its lower inequality."""
    prices = np.zeros_like(stages.bounds)
    (side, step, signal) = stages.inequalities()
    for own, sign in enumerate((1, -1)):
        stages.multiplier[:] = sign
        np.maximum.at(prices[own], (step, signal), stages.results()[1] * (side == own))
    stages.multiplier[:], prices[1] = 0, -prices[1]
    return prices.reshape(2, -1)

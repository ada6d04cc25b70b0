"""An exact solve, however many limits are active.

The active set is fastest while it is small, but its work is cubic in its size. It gives up once it
has done as much work as an interior-point method would, which then finishes in time linear in the
horizon. While the limits stay crowded, a controller's next step starts from the last one's.
"""

import numpy as np
import scipy.sparse

from pcls._typing import FloatArray
from pcls.kernels.staged.check import ROUNDING, TOLERANCE
from pcls.kernels.staged.layout import CONFLICT, CROWDED, OPTIMAL, ROWS
from pcls.kernels.staged.solve import CHECK, NEWTON, NEXT_STEP, REPAIR, SOLVE, solve
from pcls.problems.stacked import Stacked
from pcls.problems.stages import ENDLESS, Stages
from pcls.solvers import conflict, interior
from pcls.solvers.interior import Guess, Limits
from pcls.solvers.sparse import solve_sparse

WARM_PASSES, PASSES = 4, 3
"""Corrections of the last step's active limits, and of those that `interior.guesses` gives."""


def solve_exactly(stages: Stages, task: int = SOLVE) -> int:
    """Do the task SOLVE or NEXT_STEP."""
    code = solve(stages.memory, task)
    return finish(stages, task) if code == CROWDED else code


def finish(stages: Stages, task: int) -> int:
    """Go on after the active set has given up. If that fails it goes on itself, to the end."""
    if stages.patience == ENDLESS:
        return CROWDED
    limits = Limits(stages)
    try:
        with np.errstate(all="ignore"):
            code = _by_newton(limits, task)
    finally:
        limits.unweigh()
    return _patiently(stages) if code == CROWDED else code


def _by_newton(limits: Limits, task: int) -> int:
    stages = limits.stages
    was_crowded, stages.crowded, stages.count, stages.guesses = stages.crowded, 0, 0, 0
    if was_crowded:
        earlier = stages.earlier_multipliers
        earlier = np.vstack([earlier[1:], earlier[-1:]]) if task == NEXT_STEP else earlier
        multipliers = (limits.sign * earlier.take(limits.place)).clip(min=0)
        if _leads_to_optimum(limits, Guess(multipliers > 0, multipliers), WARM_PASSES):
            return OPTIMAL
    for guess in interior.guesses(limits):
        if _leads_to_optimum(limits, guess, PASSES):
            return OPTIMAL
    # Limits with multipliers of zero can keep every guess from settling. The last point may do.
    touched = guess.active & (np.abs(limits.excess()) < ROUNDING * limits.sizes())
    if _is_settled(limits, Guess(touched, guess.multipliers)):
        return OPTIMAL
    return CONFLICT if _is_proof(limits, guess.multipliers) else CROWDED


def _leads_to_optimum(limits: Limits, guess: Guess, passes: int) -> bool:
    """Say whether it does. If so the next solve starts from there, and if not the plan stays."""
    stages, plan = limits.stages, limits.plan.copy()
    found = interior.hold(limits, guess, passes)
    if found is None or not _is_settled(limits, found):
        limits.plan[:] = plan
        return False
    rows = limits.rows[found.multipliers > 0]
    if len(rows) <= stages.capacity and 4 * len(rows) ** 2 * stages.dimension < stages.patience:
        side, place = np.divmod(rows, stages.flat)  # few enough for the active set to go on from
        stages.step_of[: len(rows)], stages.signal_of[: len(rows)] = np.divmod(place, stages.width)
        stages.side_of[: len(rows)], stages.guesses = side, len(rows)
    else:
        stages.earlier_multipliers, stages.crowded = stages.multiplier.copy(), 1
    return True


def _is_settled(limits: Limits, guess: Guess) -> bool:
    """Say whether the plan is optimal, and the cost is sure even if the multipliers are vast.

    Unlike the active set, these methods leave a limit some room, which its multiplier prices.
    """
    room = np.abs(limits.excess() - limits.give**2 * guess.multipliers)
    if not _is_optimal(limits, guess):
        return False
    is_priced = limits.stages.multiplier.any()  # the check drops them where the cost is zero
    return not is_priced or bool(room @ np.abs(guess.multipliers) <= TOLERANCE * limits.stages.cost)


def _is_optimal(limits: Limits, guess: Guess) -> bool:
    """Check the plan, with these multipliers and the slacks that follow from them."""
    stages = limits.stages
    limits.unweigh()
    stages.active[:] = limits.gathered(1.0 * guess.active) > 0
    if stages.soft_steps:
        places, slacks = stages.slack_at.take(limits.rows), limits.give * guess.multipliers
        stages.slack[:] = np.bincount(places, slacks, stages.origin)[: stages.origin]
    for task in (CHECK, REPAIR):
        limits.write(guess.multipliers)
        if solve(stages.memory, task) == OPTIMAL:
            return True
    return False


def _is_proof(limits: Limits, multipliers: FloatArray) -> bool:
    """Say whether these prove a conflict. They stay in the stages, for `conflict.suspected`."""
    limits.write(multipliers)
    return conflict.proven(limits.stages, limits.stages.multiplier) is not None


def _patiently(stages: Stages) -> int:
    patience, stages.patience = stages.patience, ENDLESS
    stages.stale |= ROWS
    try:
        return solve(stages.memory, SOLVE)
    finally:
        stages.patience = patience


def finish_in_subspace(stages: Stages) -> int:
    """Do what `finish` does for a reduction, whose soft limits are crowded.

    Its few variables and their slacks make a sparse problem, with the identity for a Hessian.
    """
    stages.count = stages.guesses = 0
    limits, origin, reach = Limits(stages), stages.origin, stages.reach
    basis, count = stages.basis[stages.subspace, :reach], len(limits.rows)
    stages.multiplier[:] = 0
    solve(stages.memory, NEWTON)
    target = np.pad(stages.step[origin : origin + reach], (origin, 0))
    moved = basis[:, limits.place].T
    movable = (np.abs(moved) > stages.noise[stages.subspace, :reach]).any(axis=1)
    yielding, soft = scipy.sparse.lil_array((count, origin)), np.flatnonzero(limits.give)
    if len(soft):
        yielding[soft, stages.slack_at.take(limits.rows[soft])] = -limits.give[soft]
    G = scipy.sparse.hstack([yielding, (limits.sign * movable)[:, None] * moved], "csr")
    identity = scipy.sparse.eye_array(len(target), format="csr")
    outcome = solve_sparse(Stacked(identity, target, G[:0], target[:0], G, -limits.excess()))
    if outcome.status == "optimal":
        limits.plan += outcome.point[origin:] @ basis
        if _is_optimal(limits, Guess(outcome.multipliers > 0, outcome.multipliers)):
            return OPTIMAL
    elif outcome.status == "infeasible" and _is_proof(limits, outcome.multipliers):
        return CONFLICT
    return _patiently(stages)

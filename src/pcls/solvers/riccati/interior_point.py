"""Newton's method on the stages, for limits that are too many for the active set.

A limit with the multiplier m and the room t acts on a step like a cost with the weight m / t on its
signal. So each iteration is one factorization, however many limits are active. A soft limit yields
by ``give^2 m``, and that adds to t / m.

`guesses` is Mehrotra's interior-point method, which only has to tell the active limits from the
others. `hold` then meets those exactly, by the method of multipliers with a heavy weight.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pcls._typing import FloatArray
from pcls._utils.tolerances import EPSILON, KKT_TOLERANCE, ROUNDING
from pcls.solvers.riccati.driver import (
    REFINEMENT_TOLERANCE,
    TASK_FACTORIZE_BARRIER,
    TASK_NEWTON_STEP,
    run_task,
)
from pcls.solvers.riccati.scaling import NOMINAL_FLOOR
from pcls.solvers.riccati.stages import Stages
from pcls.solvers.riccati.workspace import INPUT_PINNED, OPTIMAL

HEAVY = 1e10
"""An active limit yields by one part in so many of its size, under a force of the usual size."""

ITERATIONS = 80
GAPS = (1e-7, 1e-10, 1e-13)
"""The shares of their sizes by which the limits are loose, on average, at each guess."""


class Guess(NamedTuple):
    """Which of the `Limits` are active, and the multipliers of all."""

    active: np.ndarray
    multipliers: FloatArray


class Limits:
    """The finite limits of some stages, as rows ``sign * plan[place] <= bound``."""

    def __init__(self, stages: Stages) -> None:
        finite = np.abs(stages.bounds) < np.inf
        finite[:, :, : stages.nu] &= stages.input_mode != INPUT_PINNED
        self.stages = stages
        self.rows = np.flatnonzero(finite)
        side, self.place = np.divmod(self.rows, stages.trajectory_size)
        self.sign = 1.0 - 2 * side
        limit = stages.bounds.reshape(2, -1)
        self.bound = self.sign * limit.take(self.rows)
        self.span = limit[0].take(self.place) - limit[1].take(self.place)
        self.give = (
            stages.slack_gain.take(self.rows) if stages.n_soft_steps else np.zeros(len(side))
        )
        self.plan = stages.trajectory[1:].reshape(-1)
        self.change = stages.trajectory_step[1:].reshape(-1)
        self._gains = stages.gain.copy(), stages.gain_transposed.copy()

    def excess(self) -> FloatArray:
        """Give by how much the plan exceeds each."""
        return self.sign * self.plan.take(self.place) - self.bound

    def signal_sizes(self) -> FloatArray:
        """Give the size of each signal, in the plan as far as that is within its limits."""
        stages = self.stages
        within = np.abs(stages.trajectory[1:].clip(stages.bounds[1], stages.bounds[0])).max(axis=0)
        return within + NOMINAL_FLOOR * stages.nominal_scale

    def sizes(self) -> FloatArray:
        """Give that of each limit's signal."""
        return self.signal_sizes().take(self.place % self.stages.variables_padded)

    def gathered(self, values: FloatArray) -> FloatArray:
        """Sum values of the rows by step and signal."""
        sums: Any = np.bincount(self.place, values, self.stages.trajectory_size)
        return sums.reshape(self.stages.horizon, -1)

    def weigh(self, weights: FloatArray) -> bool:
        """Factorize with these further weights, and say whether that worked. See `unweigh`."""
        np.sqrt(self.gathered(weights), out=self.stages.sqrt_barrier)
        return run_task(self.stages.memory, TASK_FACTORIZE_BARRIER) == OPTIMAL

    def unweigh(self) -> None:
        """Go back to the factors of the problem's own cost, which a check or a solve needs."""
        self.stages.gain[:], self.stages.gain_transposed[:] = self._gains

    def write(self, multipliers: FloatArray) -> None:
        """Hand multipliers to the stages."""
        self.stages.multiplier[:] = self.gathered(self.sign * multipliers)

    def respond(self, multipliers: FloatArray) -> FloatArray:
        """Find the plan's `change` under these multipliers, and give that of the excess."""
        self.write(multipliers)
        run_task(self.stages.memory, TASK_NEWTON_STEP)
        return self.sign * self.change.take(self.place)


def _start(limits: Limits) -> tuple[FloatArray, FloatArray]:
    """Pull the plan well inside its limits, and give their room and multipliers.

    The pull and the multipliers follow from the plan's cost, shared out evenly. Their factors
    were chosen by trial, on saturated double integrators and a few other plants.
    """
    stages = limits.stages
    count = len(limits.rows)
    size = limits.sizes()
    roots = stages.sqrt_weight.max(axis=0) + np.abs(stages.sqrt_weight_dense).max(
        axis=(0, 1), initial=0
    )
    least = (roots * limits.signal_sizes()).max() ** 2 + 1e-300  # the cost may be zero so far
    natural = np.where(limits.span > 0, np.minimum(limits.span / 2, size), size)
    limits.respond(np.zeros(count))
    room = np.maximum(natural, -limits.excess())
    weights = 100 * (stages.cost + least) / count / room**2
    if limits.weigh(weights):
        limits.respond(weights * (limits.excess() + np.minimum(room, limits.span / 2)))
        limits.plan += limits.change
        limits.respond(np.zeros(count))
    room = np.maximum(natural, np.abs(limits.excess()))
    return room, 10 * (stages.cost + least) / count / room


def guesses(limits: Limits) -> Iterator[Guess]:
    """Give ever better guesses. The last holds where it ended: in a conflict, a proof of that."""
    softness = limits.give**2
    gaps = list(GAPS)
    active = limits.span == 0
    room, multipliers = _start(limits)
    most = multipliers @ room / ROUNDING**2  # in a conflict the multipliers grow without end
    for _ in range(ITERATIONS):
        weights = 1 / (room / multipliers + softness)
        miss = limits.excess() - softness * multipliers
        target = np.zeros(len(room))
        if not limits.weigh(weights):
            break
        for is_predictor in (True, False):
            pull = miss + target / multipliers
            growth = weights * (pull + limits.respond(multipliers + weights * pull))
            widening = (target - room * growth) / multipliers - room
            steepest = -min((growth / multipliers).min(), (widening / room).min(), -ROUNDING)
            length = min(1.0, 0.995 / steepest)
            if is_predictor:
                now = room @ multipliers
                left = (room + length * widening) @ (multipliers + length * growth) / now
                target = left**3 * now / len(room) - widening * growth
        if not (length > ROUNDING and np.isfinite(growth).all()):
            break
        limits.plan += length * limits.change
        size = limits.sizes()
        active = widening / room < growth / multipliers  # Tapia's indicator
        unmet = (1 - length) * (np.abs(miss + room) / size).max()
        room = room + length * widening
        multipliers = multipliers + length * growth
        gap = max(unmet, room @ multipliers / (size @ multipliers))
        if gap < gaps[-1] or size @ multipliers > most:
            break
        if gap < gaps[0]:
            gaps = [later for later in gaps if later <= gap]
            yield Guess(active, multipliers)
    yield Guess(active, multipliers)


def hold(limits: Limits, guess: Guess, passes: int) -> Guess | None:
    """Move the plan to the optimum with the active limits as equalities.

    Each further pass frees those that pull, and adds those that are exceeded. Gives the guess in
    which there are none of either.
    """
    softness = limits.give**2
    size = limits.sizes()
    equal = (limits.span == 0) & (softness == 0)
    active = guess.active | equal
    multipliers = guess.multipliers
    usual = multipliers @ size / max(int(np.count_nonzero(multipliers * active)), 1)
    stiffness = 1 / (softness + size**2 / (HEAVY * usual))
    for _ in range(passes if usual > 0 else 0):
        weights = stiffness * active
        multipliers = multipliers * active
        if not limits.weigh(weights):
            break
        for turn in range(8):
            miss = limits.excess() - softness * multipliers
            moved = limits.respond(multipliers + weights * miss)
            limits.plan += limits.change
            multipliers = multipliers + weights * (miss + moved)
            wrong = np.where(active, -multipliers * size / usual, (miss + moved) / size) * ~equal
            unsettled = (np.abs(moved) / size).max()
            # The first turn's rounding errors are HEAVY times as large as those of the later ones.
            doubt = unsettled + KKT_TOLERANCE if turn else 100 * EPSILON * HEAVY
            if unsettled < REFINEMENT_TOLERANCE or wrong.max() > doubt:
                break
        if not (wrong > ROUNDING).any():
            return Guess(active, np.where(equal, multipliers, multipliers.clip(min=0)))
        active = active ^ (wrong > ROUNDING)
    return None

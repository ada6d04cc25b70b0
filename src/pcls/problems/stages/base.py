"""What the stages of all problems share."""

import numpy as np

from pcls._typing import FloatArray, IntArray
from pcls.kernels.staged.arena import padded
from pcls.kernels.staged.layout import BOUNDS, DRIFT, EXACT, FACTORS, MODEL, Layout
from pcls.kernels.staged.solve import export
from pcls.problems.slacks import Slacks

CAPACITY = 512
"""The most active limits that an MPC problem has room for."""

ENDLESS = 2**62
"""The patience of an active set that never gives up."""

_NO_LIMITS = np.array([np.inf, -np.inf])[:, None, None]


class Stages(Layout):
    """The arrays that `pcls.kernels.staged.layout` describes, for one problem.

    `order` lists the signals in the order of the problem's ``G z <= g``. There is room for
    `subspaces` of a reduction with as many `directions`, and for `capacity` active limits.
    """

    def __init__(
        self,
        order: IntArray,
        *,
        horizon: int,
        inputs: int,
        states: int,
        signals: int,
        slacks: int,
        memory: bool = False,
        outputs: int = 0,
        models: int = 1,
        costs: int = 1,
        mixed: int = 0,
        equalities: int = 0,
        subspaces: int = 0,
        directions: int = 0,
        capacity: int = CAPACITY,
        tabulated: bool = False,
    ) -> None:
        last, origin = inputs + states, padded(slacks)
        columns, width = last + inputs * memory, padded(signals)
        reach = max(horizon * inputs, directions)
        capacity = min(capacity, reach + slacks + 1)
        sizes = {
            "horizon": horizon,
            "points": horizon + 1,
            "inputs": inputs,
            "signals": signals,
            "outputs": outputs,
            "first": 0 if memory else inputs,
            "last": last,
            "at": last if memory else 0,
            "columns": columns,
            "width": width,
            "span": padded(columns),
            "input_span": padded(inputs),
            "models": models,
            "costs": costs,
            "soft_steps": horizon if slacks else 0,
            "mixed": mixed,
            "equalities": equalities,
            "origin": origin,
            "dimension": origin + padded(reach),
            "capacity": capacity,
            "room": padded(capacity + 1),
            "subspaces": subspaces,
            "directions": directions,
            "images": horizon * width + padded(horizon * mixed),
            "flat": horizon * width,
            "tall": signals + mixed + last,
            "widest": max(width, padded(columns)),
            "two": 2,
            "three": 3,
            "pass_work": horizon * (columns * (width + padded(inputs)) + 200),
            "tabulated": tabulated,
            "weighed": inputs if tabulated else signals,
            "pinning": not subspaces,  # a reduction's coordinates count pinned inputs as free
        }
        super().__init__(sizes)
        self.order, self.edition, self.subspace = order, 0, EXACT
        self.stale = MODEL | DRIFT | BOUNDS
        self.in_state[self.first : last] = self.is_x[inputs:last] = 1
        self.limit[...] = _NO_LIMITS
        self.model.reshape(models, -1)[:, self.at :: self.span + 1][:, :inputs] = 1
        self._slack_places, self._slack_roots = order[:0], np.empty(0)
        self.patience, self.earlier_multipliers = ENDLESS, self._slack_roots

    def inequalities(self) -> tuple[IntArray, IntArray, IntArray]:
        """Give the side, step and signal of each row of the problem's ``G z <= g``."""
        finite = np.abs(self.limit[:, :, self.order]) < np.inf
        step, side, signal = np.nonzero(finite.swapaxes(0, 1))
        return side, step, self.order[signal]

    def results(self) -> tuple[FloatArray, FloatArray]:
        """Copy out the answer's z, and the multipliers of those rows."""
        z, multipliers = np.empty(self.horizon * self.last), np.empty(2 * self.flat)
        return z, multipliers[: export(self.memory, self.order, z, multipliers)]

    def signed(self, multipliers: FloatArray) -> FloatArray:
        """Lay out multipliers of those rows by step and signal, negative for a lower limit."""
        side, step, signal = self.inequalities()
        signed = np.zeros_like(self.multiplier)
        np.add.at(signed, (step, signal), (1 - 2 * side) * np.maximum(multipliers, 0))
        return signed

    def soften(self, slacks: Slacks) -> None:
        """Give the inequalities these slacks."""
        self._slack_places = self.origin - 1 - np.arange(len(slacks.weights))
        self._slack_roots, rows = slacks.weights, self.inequalities()
        require_rows(slacks, len(rows[0]))
        if len(slacks.weights):
            self.slack_at[rows] = self._slack_places[slacks.columns]
            self.give[rows] = slacks.entries / slacks.weights[slacks.columns]

    def slack_variables(self) -> tuple[IntArray, FloatArray]:
        """Give the places in y of the problem's slacks, and their weights."""
        return self._slack_places, self._slack_roots

    def damp(self, roots: FloatArray | float) -> None:
        """Change the proximal weight, and forget the active set."""
        self.damping[:] = roots
        self.damped, self.count, self.guesses, self.crowded = int(self.damping.any()), 0, 0, 0
        self.stale |= FACTORS
        self.edition += 1


def require_rows(slacks: Slacks, count: int) -> None:
    """Refuse slacks that are for another number of inequalities."""
    if len(slacks.entries) != count:
        raise ValueError(
            f"slacks has {len(slacks.entries)} rows but the problem has {count} finite "
            "inequalities."
        )

"""What the stages of all problems share."""

import numpy as np

from pcls._jit.arena import padded
from pcls._typing import FloatArray, IntArray
from pcls.problems.slacks import Slacks
from pcls.solvers.riccati.driver import export_solution
from pcls.solvers.riccati.workspace import (
    FULL_SPACE,
    STALE_AFFINE,
    STALE_BOUNDS,
    STALE_FACTORS,
    STALE_MODEL,
    Workspace,
)

CAPACITY = 512
"""The most active limits that an MPC problem has room for."""

UNLIMITED_BUDGET = 2**62
"""The patience of an active set that never gives up."""

_NO_LIMITS = np.array([np.inf, -np.inf])[:, None, None]


class Stages(Workspace):
    """The arrays that `pcls.solvers.riccati.workspace` describes, for one problem.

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
        last = inputs + states
        origin = padded(slacks)
        columns = last + inputs * memory
        width = padded(signals)
        reach = max(horizon * inputs, directions)
        capacity = min(capacity, reach + slacks + 1)
        sizes = {
            "horizon": horizon,
            "n_points": horizon + 1,
            "nu": inputs,
            "n_variables": signals,
            "n_outputs": outputs,
            "state_start": 0 if memory else inputs,
            "state_stop": last,
            "input_column": last if memory else 0,
            "n_columns": columns,
            "variables_padded": width,
            "columns_padded": padded(columns),
            "inputs_padded": padded(inputs),
            "n_models": models,
            "n_costs": costs,
            "n_soft_steps": horizon if slacks else 0,
            "n_dense_cost_rows": mixed,
            "equalities_stop": equalities,
            "y_origin": origin,
            "y_size": origin + padded(reach),
            "capacity": capacity,
            "capacity_padded": padded(capacity + 1),
            "n_subspaces": subspaces,
            "n_directions": directions,
            "image_size": horizon * width + padded(horizon * mixed),
            "trajectory_size": horizon * width,
            "tableau_rows": signals + mixed + last,
            "scratch_size": max(width, padded(columns)),
            "two": 2,
            "three": 3,
            "pass_work": horizon * (columns * (width + padded(inputs)) + 200),
            "is_ldp": tabulated,
            "n_weighted": inputs if tabulated else signals,
            "eliminates_pinned_inputs": not subspaces,  # a reduction's coordinates count pinned inputs as free
        }
        super().__init__(sizes)
        self.order = order
        self.model_version = 0
        self.subspace = FULL_SPACE
        self.stale = STALE_MODEL | STALE_AFFINE | STALE_BOUNDS
        self.state_mask[self.state_start : last] = self.x_mask[inputs:last] = 1
        self.bounds[...] = _NO_LIMITS
        self.model.reshape(models, -1)[:, self.input_column :: self.columns_padded + 1][
            :, :inputs
        ] = 1
        self._slack_places = order[:0]
        self._slack_roots = np.empty(0)
        self.work_budget = UNLIMITED_BUDGET
        self.warm_multipliers = self._slack_roots

    def inequalities(self) -> tuple[IntArray, IntArray, IntArray]:
        """Give the side, step and signal of each row of the problem's ``G z <= g``."""
        finite = np.abs(self.bounds[:, :, self.order]) < np.inf
        step, side, signal = np.nonzero(finite.swapaxes(0, 1))
        return side, step, self.order[signal]

    def results(self) -> tuple[FloatArray, FloatArray]:
        """Copy out the answer's z, and the multipliers of those rows."""
        z = np.empty(self.horizon * self.state_stop)
        multipliers = np.empty(2 * self.trajectory_size)
        return z, multipliers[: export_solution(self.memory, self.order, z, multipliers)]

    def signed_multipliers(self, multipliers: FloatArray) -> FloatArray:
        """Lay out multipliers of those rows by step and signal, negative for a lower limit."""
        side, step, signal = self.inequalities()
        signed = np.zeros_like(self.multiplier)
        np.add.at(signed, (step, signal), (1 - 2 * side) * np.maximum(multipliers, 0))
        return signed

    def soften(self, slacks: Slacks) -> None:
        """Give the inequalities these slacks."""
        self._slack_places = self.y_origin - 1 - np.arange(len(slacks.weights))
        self._slack_roots, rows = slacks.weights, self.inequalities()
        require_rows(slacks, len(rows[0]))
        if len(slacks.weights):
            self.slack_index[rows] = self._slack_places[slacks.columns]
            self.slack_gain[rows] = slacks.entries / slacks.weights[slacks.columns]

    def slack_variables(self) -> tuple[IntArray, FloatArray]:
        """Give the places in y of the problem's slacks, and their weights."""
        return self._slack_places, self._slack_roots

    def regularize(self, roots: FloatArray | float) -> None:
        """Change the proximal weight, and forget the active set."""
        self.sqrt_proximal[:] = roots
        self.is_regularized = int(self.sqrt_proximal.any())
        self.n_active = 0
        self.n_warm_start = 0
        self.had_large_active_set = 0
        self.stale |= STALE_FACTORS
        self.model_version += 1


def require_rows(slacks: Slacks, count: int) -> None:
    """Refuse slacks that are for another number of inequalities."""
    if len(slacks.entries) != count:
        raise ValueError(
            f"slacks has {len(slacks.entries)} rows but the problem has {count} finite "
            "inequalities."
        )

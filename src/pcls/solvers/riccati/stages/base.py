"""The Python side of the Riccati solver's workspace, as far as all kinds of problem share it.

`Stages` computes the sizes of a workspace from the dimensions of a problem. It also translates
between the solver's bounds, which are indexed by side, stage and stage variable, and the rows of
the problem's ``G z <= g``, by which users know multipliers and slack variables.
"""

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

DEFAULT_CAPACITY = 512
"""The largest working set of an MPC problem, unless another `capacity` is given."""

UNLIMITED_BUDGET = 2**62
"""A work budget that the active-set method never exceeds."""

_STAGE_OVERHEAD = 200
"""The fixed cost of one stage in a pass, counted as this many multiplications."""

_INFINITE_BOUNDS = np.array([np.inf, -np.inf])[:, None, None]


class Stages(Workspace):
    """A workspace for one problem. It starts without dynamics, weights or bounds.

    Parameters
    ----------
    inequality_order
        The stage variables, in the order of their rows within one stage of ``G z <= g``.
    horizon
        The number of stages.
    inputs, states
        The lengths of u and x.
    variables
        The number of stage variables, including u and x.
    slacks
        The number of slack variables.
    input_in_state
        Whether the state includes the previous input.
    outputs
        How many of the stage variables are outputs.
    models, costs
        The numbers of models and of weights that are stored.
    dense_cost_rows
        The number of rows for weights that are full matrices.
    equalities_stop
        The end of the stage variables that stand for ``C z = e``.
    subspaces, directions
        The number of subspaces that can be stored, and of directions in each.
    capacity
        The largest number of constraints in the working set.
    is_ldp
        Whether this is a precomputed least-distance problem (LDP).

    Attributes
    ----------
    model_version
        A counter that grows when the model or the proximal weight changes. Whatever is computed
        from those, such as an orthonormal basis, is valid for one version.
    warm_multipliers
        The signed multipliers of the last solve, if `had_large_active_set`.
    """

    def __init__(
        self,
        inequality_order: IntArray,
        *,
        horizon: int,
        inputs: int,
        states: int,
        variables: int,
        slacks: int,
        input_in_state: bool = False,
        outputs: int = 0,
        models: int = 1,
        costs: int = 1,
        dense_cost_rows: int = 0,
        equalities_stop: int = 0,
        subspaces: int = 0,
        directions: int = 0,
        capacity: int = DEFAULT_CAPACITY,
        is_ldp: bool = False,
    ) -> None:
        state_stop = inputs + states
        if input_in_state:  # v = [u[k-1], x[k], u[k]]
            state_start = 0
            input_column = state_stop
            n_columns = state_stop + inputs
        else:  # v = [u[k], x[k]]
            state_start = inputs
            input_column = 0
            n_columns = state_stop

        variables_padded = padded(variables)
        columns_padded = padded(n_columns)
        inputs_padded = padded(inputs)
        y_origin = padded(slacks)
        max_coordinates = max(horizon * inputs, directions)
        # The working set is linearly independent, except for its last constraint.
        capacity = min(capacity, max_coordinates + slacks + 1)
        stage_work = n_columns * (variables_padded + inputs_padded) + _STAGE_OVERHEAD

        sizes = {
            "horizon": horizon,
            "n_points": horizon + 1,
            "nu": inputs,
            "n_variables": variables,
            "n_outputs": outputs,
            "n_columns": n_columns,
            "state_start": state_start,
            "state_stop": state_stop,
            "input_column": input_column,
            "n_models": models,
            "n_costs": costs,
            "n_soft_stages": horizon if slacks else 0,
            "n_weighted": inputs if is_ldp else variables,
            "n_dense_cost_rows": dense_cost_rows,
            "equalities_stop": equalities_stop,
            "y_origin": y_origin,
            "n_subspaces": subspaces,
            "n_directions": directions,
            "capacity": capacity,
            "variables_padded": variables_padded,
            "columns_padded": columns_padded,
            "inputs_padded": inputs_padded,
            "capacity_padded": padded(capacity + 1),
            "y_size": y_origin + padded(max_coordinates),
            "trajectory_size": horizon * variables_padded,
            "image_size": horizon * variables_padded + padded(horizon * dense_cost_rows),
            "tableau_rows": variables + dense_cost_rows + state_stop,
            "scratch_size": max(variables_padded, columns_padded),
            "two": 2,
            "three": 3,
            "is_ldp": is_ldp,
            # The coordinates of a reduction count a pinned input as a variable.
            "eliminates_pinned_inputs": not subspaces,
            "pass_work": horizon * stage_work,
        }
        super().__init__(sizes)

        self.subspace = FULL_SPACE
        self.stale = STALE_MODEL | STALE_AFFINE | STALE_BOUNDS
        self.work_budget = UNLIMITED_BUDGET
        self.state_mask[state_start:state_stop] = 1
        self.x_mask[inputs:state_stop] = 1
        self.bounds[...] = _INFINITE_BOUNDS

        # The first stage variables are the inputs themselves: model[:, i, input_column + i] = 1.
        flat_models = self.model.reshape(models, -1)
        diagonal = flat_models[:, input_column :: columns_padded + 1]
        diagonal[:, :inputs] = 1

        empty = np.empty(0)
        self.model_version = 0
        self.warm_multipliers = empty
        self._inequality_order = inequality_order
        self._slack_indices = inequality_order[:0]
        self._slack_weights = empty

    def inequalities(self) -> tuple[IntArray, IntArray, IntArray]:
        """Return the side, stage and stage variable of each row of the problem's ``G z <= g``."""
        is_finite = np.abs(self.bounds[:, :, self._inequality_order]) < np.inf
        stage, side, position = np.nonzero(is_finite.swapaxes(0, 1))
        return side, stage, self._inequality_order[position]

    def primal_dual_solution(self) -> tuple[FloatArray, FloatArray]:
        """Return copies of the solution z and of the multipliers of ``G z <= g``."""
        z = np.empty(self.horizon * self.state_stop)
        multipliers = np.empty(2 * self.trajectory_size)
        count = export_solution(self.memory, self._inequality_order, z, multipliers)
        return z, multipliers[:count]

    def signed_multipliers(self, multipliers: FloatArray) -> FloatArray:
        """Convert multipliers of ``G z <= g`` to the layout and signs of the field `multiplier`."""
        side, stage, variable = self.inequalities()
        sign = 1 - 2 * side
        signed = np.zeros_like(self.multiplier)
        np.add.at(signed, (stage, variable), sign * np.maximum(multipliers, 0))
        return signed

    def soften(self, slacks: Slacks) -> None:
        """Relax the rows of ``G z <= g`` by these slack variables."""
        n_slacks = len(slacks.weights)
        self._slack_indices = self.y_origin - 1 - np.arange(n_slacks)
        self._slack_weights = slacks.weights

        bounds = self.inequalities()
        require_slack_rows(slacks, len(bounds[0]))
        if n_slacks:
            self.slack_index[bounds] = self._slack_indices[slacks.columns]
            self.slack_gain[bounds] = slacks.entries / slacks.weights[slacks.columns]

    def slack_variables(self) -> tuple[IntArray, FloatArray]:
        """Return the indices in y of the problem's slack variables, and their weights.

        The weights are square roots. Each entry of y is its slack variable times its weight.
        """
        return self._slack_indices, self._slack_weights

    def regularize(self, sqrt_proximal: FloatArray | float) -> None:
        """Set the square root of the proximal weight, and discard the warm start."""
        self.sqrt_proximal[:] = sqrt_proximal
        self.is_regularized = int(self.sqrt_proximal.any())
        self.n_active = 0
        self.n_warm_start = 0
        self.had_large_active_set = 0
        self.stale |= STALE_FACTORS
        self.model_version += 1


def require_slack_rows(slacks: Slacks, n_inequalities: int) -> None:
    """Raise a `ValueError` unless `slacks` has one row for each inequality."""
    if len(slacks.entries) != n_inequalities:
        raise ValueError(
            f"slacks has {len(slacks.entries)} rows but the problem has {n_inequalities} finite "
            "inequalities."
        )

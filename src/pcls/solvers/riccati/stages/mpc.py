"""An MPC problem as stages, one for each step of the horizon.

The stage variables of stage k come in named groups, in this order:

====  ==========================================================================================
u     The input u[k].
x     The next state, ``x[k+1] = A x[k] + B u[k] + affine``.
du    The increment ``u[k] - u[k-1]``, if it has a weight or a bound.
y     The output ``C x[k+1] + y_offset``, or ``C x[k] + D u[k] + y_offset`` if D is not zero.
g     The left-hand sides ``Gx x[k] + Gu u[k]`` of the coupled constraints, if there are any.
gT    ``GT x[k+1]``, if there are terminal constraints. It is bounded only at the last stage.
xT    A copy of x[k+1], if there are terminal bounds. It too is bounded only at the last stage.
====  ==========================================================================================

The groups from y on are the workspace's *outputs*. Every argument of `MPCProblem` that is a model
matrix, a reference or a bound has its own entries in the workspace, provided that its group is
present. A controller can therefore overwrite it in place between two solves.

The group y is the plant's output. An *entry of y* or *index in y* refers instead to the solver's
coordinates, which have the same name.
"""

from typing import Any

import numpy as np

from pcls._typing import FloatArray, IntArray
from pcls.problems import mpc_data, validation
from pcls.problems.mpc_data import MPCData
from pcls.problems.slacks import Slacks
from pcls.problems.terminal import TERMINAL_ARGUMENTS
from pcls.problems.weights import square_root
from pcls.solvers.riccati.stages.base import Stages
from pcls.solvers.riccati.workspace import (
    INPUT_HELD,
    INPUT_ZERO,
    STALE_AFFINE,
    STALE_BOUNDS,
    STALE_MODEL,
    Workspace,
)

_MODEL_MATRICES = ("A", "B", "C", *mpc_data.MATRICES)

DYNAMICS = (*_MODEL_MATRICES, "affine", "y_offset")
"""The arguments of `MPCProblem` that determine the stage variables from the inputs."""

_STALE_SLOT = Workspace.fields["stale"].slot

# The work of the interior-point method, in multiplications or in what takes as long as those.
# The overheads are those of an iteration: for each column and each variable of a stage, and once
# for its NumPy calls.
_INTERIOR_POINT_ITERATIONS = 15
_PASSES_PER_ITERATION = 4
_COLUMN_OVERHEAD = 300
_VARIABLE_OVERHEAD = 40
_NUMPY_OVERHEAD = 500_000

_SPARSE_SOLVER_WORK = 10**8
"""The least work of PIQP, which takes over for a reduction with soft bounds."""


def _locate_vectors() -> dict[str, tuple[str, str, tuple[int, ...], int]]:
    """Map each reference, bound and the affine term to where it is stored.

    Each value holds the group of stage variables, the workspace's field, the indices into that
    field before the stage, and the STALE_ bit that a change sets.
    """
    locations: dict[str, tuple[str, str, tuple[int, ...], int]] = {}
    for name, group in mpc_data.VECTORS.items():
        if "ref" in name:
            locations[name] = (group, "reference", (), 0)
    for name, group in (mpc_data.BOUNDS | mpc_data.TERMINAL).items():
        side = 1 if name.endswith("min") else 0
        locations[name] = (group, "bounds", (side,), STALE_BOUNDS)
    locations["affine"] = ("x", "affine", (), STALE_AFFINE)
    return locations


_VECTOR_LOCATIONS = _locate_vectors()

_OUTPUT_GROUPS = {name: rows for name, (rows, _) in mpc_data.MATRICES.items()}
"""The group of outputs to which each matrix or offset contributes."""
_OUTPUT_GROUPS |= {"C": "y", "y_offset": "y"}


def _lay_out_variables(problem: MPCData) -> tuple[dict[str, slice], IntArray]:
    """Return the slice of each group, and the stage variables in the order of ``G z <= g``."""
    nu = problem.nu
    state_stop = nu + problem.nx
    slices = {"u": slice(nu), "x": slice(nu, state_stop)}

    outputs_start = state_stop
    if problem.has_increments:
        outputs_start += nu
        slices["du"] = slice(state_stop, outputs_start)

    n_variables = outputs_start + problem.ny
    slices["y"] = slice(outputs_start, n_variables)
    for group in ("g", "gT", "xT"):
        size = problem.sizes[group]
        if size:
            slices[group] = slice(n_variables, n_variables + size)
            n_variables += size

    order = np.arange(n_variables)
    if "du" in slices:  # The inequalities list du before x.
        order[nu:outputs_start] = [*range(state_stop, outputs_start), *range(nu, state_stop)]
    return slices, order


class MPCStages(Stages):
    """The workspace of an MPC problem.

    Parameters
    ----------
    problem
        The problem.
    slacks
        Slack variables that replace the problem's soft bounds.
    slack_weight
        Without `slacks`, this adds one slack variable that all hard bounds share, and is the square
        root of its penalty weight.
    cost_of_z
        Whether to replace the cost by ``1/2 |z|^2``, and to leave out bounds, references and soft
        bounds. That gives the *geometry* of `pcls.solvers.riccati.subspace`.
    **storage
        The arguments `subspaces`, `directions` and `capacity` of `Stages`.

    Attributes
    ----------
    variable_slice
        The slice of each group of stage variables.
    terminal
        The problem's terminal cost if that is the LQR cost, and otherwise None.
    """

    def __init__(
        self,
        problem: MPCData,
        slacks: Slacks | None = None,
        slack_weight: float | None = None,
        cost_of_z: bool = False,
        **storage: Any,
    ) -> None:
        T = problem.horizon
        nx = problem.nx
        nu = problem.nu
        slices, order = _lay_out_variables(problem)
        n_variables = len(order)
        has_increments = "du" in slices
        holds_input = problem.input_tail == "hold"
        self.variable_slice = slices
        self._has_feedthrough = problem.has_feedthrough

        # Collect the arguments, each with a leading axis for time, and the weights among them.
        arguments = problem.steps
        if cost_of_z:
            arguments = {name: arguments[name] for name in DYNAMICS if name in arguments}
            arguments |= {"R": np.ones((1, nu)), "Q": np.ones((1, nx))}
        weights = {
            group: arguments[name]
            for name, group in mpc_data.WEIGHTS.items()
            if name in arguments and group in slices
        }

        # Count the slack variables.
        soft = problem.soft if slacks is None and not cost_of_z else {}
        self._soft_variables = order[:0]
        if soft:
            soft_weights = np.full(n_variables, np.inf)
            for group in soft.keys() & slices.keys():
                soft_weights[slices[group]] = np.sqrt(soft[group])
            self._soft_variables = order[soft_weights[order] < np.inf]
        if slacks is not None:
            n_slacks = len(slacks.weights)
        else:
            n_slacks = T * len(self._soft_variables)
            if slack_weight is not None:
                n_slacks += 1

        super().__init__(
            order,
            horizon=T,
            inputs=nu,
            states=nx,
            variables=n_variables,
            slacks=n_slacks,
            input_in_state=has_increments or (holds_input and problem.moves < T),
            outputs=n_variables - slices["y"].start,
            models=max([len(arguments[name]) for name in _MODEL_MATRICES if name in arguments]),
            costs=max(map(len, weights.values()), default=1),
            dense_cost_rows=sum(W.shape[1] for W in weights.values() if W.ndim == 3),
            **storage,
        )

        # Write the parts of the model that no argument holds.
        if has_increments:
            current_input = self.model[0, :nu, : self.n_columns]
            previous_input = np.eye(nu, self.n_columns)
            self.model[:, slices["du"], : self.n_columns] = current_input - previous_input
        if problem.moves < T:
            self.input_mode[problem.fixed_steps] = INPUT_HELD if holds_input else INPUT_ZERO
        if "xT" in slices:
            self.output_map[:, -nx:, nu : nu + nx] = np.eye(nx)

        # Write the arguments.
        for name, array in arguments.items():
            location = self._locate(name)
            if location is not None:
                location[0][...] = array
        self.trajectory[0, :nu] = problem.u_prev
        self.trajectory[0, nu : nu + nx] = problem.x0
        self._write_weights(weights)
        self.terminal = None if cost_of_z else problem.terminal
        if self.terminal:
            self._terminal_arguments = self.terminal.arguments.copy()
            self.set_terminal_reference("affine", self.affine[-1, slices["x"]])

        if slacks is not None:
            self.soften(slacks)
        elif n_slacks:
            own_weights = soft_weights[self._soft_variables] if soft else np.empty(0)
            self._soften_variables(own_weights, slack_weight)

        self.work_budget = self._estimate_interior_point_work()
        # For each argument that has been overwritten: its entries, STALE_ bit and valid shapes.
        self._overwritten: dict[str, tuple[FloatArray, int, set[tuple[int, ...]]]] = {}

    def overwrite(self, name: str, value: FloatArray) -> bool:
        """Replace a model matrix, offset, reference or bound in place, if `value` fits.

        Return False if it does not, so that the caller must build new stages. The entries are not
        validated. If one is NaN, the next solve fails.
        """
        # Whether D is zero decides to which stage y belongs, so that cannot be changed in place.
        if name == "D":
            is_zero = not value.any()
            if not self._has_feedthrough:
                return is_zero
            if is_zero:
                return False

        if name not in self._overwritten:
            location = self._locate(name)
            if location is None:
                return False
            entries, stale_bit = location
            shapes = {entries.shape[1:]}  # One value for all stages.
            if name not in _MODEL_MATRICES:
                shapes.add(())  # One number for all entries.
            if entries.shape[0] == self.horizon and name != "GT":
                shapes.add(entries.shape)  # One value for each stage.
            self._overwritten[name] = (entries, stale_bit, shapes)

        entries, stale_bit, shapes = self._overwritten[name]
        if value.shape not in shapes:
            is_single_column = name == "B" and (*value.shape, 1) == entries.shape[1:]
            if not is_single_column:
                return False
            value = value[:, None]

        entries[...] = value
        self.header[_STALE_SLOT] |= stale_bit  # This is `self.stale`, without two Python calls.
        if stale_bit == STALE_MODEL:
            self.model_version += 1
            if self.is_regularized:  # The proximal weight was chosen for the old model.
                self.regularize(0.0)
        elif self.terminal and name in TERMINAL_ARGUMENTS:
            self.set_terminal_reference(name, entries[-1])
        return True

    def set_terminal_reference(self, name: str, last_value: FloatArray) -> None:
        """Update the reference of x[T] in an LQR terminal cost.

        That reference depends on the last stage's references and offsets. `last_value` is the new
        value of the one with this `name`.
        """
        if self.terminal:
            self._terminal_arguments[self.terminal.slices[name]] = last_value
            reference = self.terminal.centre(self._terminal_arguments)
            self.reference[-1, self.variable_slice["x"]] = reference

    def slack_variables(self) -> tuple[IntArray, FloatArray]:
        """Return the indices in y of the problem's slack variables, and their weights.

        A soft variable has an entry of y at every stage, but it counts only where it has a bound.
        """
        indices, weights = super().slack_variables()
        if len(self._soft_variables) == 0:
            return indices, weights

        is_bounded = (np.abs(self.bounds[:, :, self._soft_variables]) < np.inf).any(axis=0)
        is_used = np.ones(len(indices), bool)  # A shared slack variable comes last, and is kept.
        is_used[: is_bounded.size] = is_bounded.ravel()
        return indices[is_used], weights[is_used]

    def _locate(self, name: str) -> tuple[FloatArray, int] | None:
        """Return a view of the entries that hold an argument, and the STALE_ bit for a change.

        The view has a leading axis for time. Return None if the workspace has no such entries.
        """
        if name in _VECTOR_LOCATIONS:
            group, field, leading, stale_bit = _VECTOR_LOCATIONS[name]
            rows = self.variable_slice.get(group)
            if rows is None or rows.start == rows.stop:
                return None
            first_stage = -1 if name in mpc_data.TERMINAL else 0
            return getattr(self, field)[*leading, first_stage:, rows], stale_bit

        x = self.variable_slice["x"]
        u = slice(self.input_column, self.input_column + self.nu)
        if name == "A":
            return self.model[:, x, x], STALE_MODEL
        if name == "B":
            return self.model[:, x, u], STALE_MODEL

        # All other arguments define outputs, whose arrays count their rows from the first output.
        if name not in _OUTPUT_GROUPS:
            return None
        rows = self.variable_slice.get(_OUTPUT_GROUPS[name])
        if rows is None or (rows.start == rows.stop and name != "C"):
            return None
        first_output = self.n_variables - self.n_outputs
        rows = slice(rows.start - first_output, rows.stop - first_output)

        if name == "y_offset":
            return self.output_offset[:, rows], STALE_AFFINE
        acts_on_next_state = name == "GT" or (name == "C" and not self._has_feedthrough)
        if acts_on_next_state:
            return self.output_map[:, rows, x], STALE_MODEL
        columns = u if name in ("D", "Gu") else x
        return self.feedthrough[:, rows, columns], STALE_MODEL

    def _write_weights(self, weights: dict[str, FloatArray]) -> None:
        """Write the square roots of the weights, each given as a stack of diagonals or matrices."""
        next_row = 0
        for group, W in weights.items():
            is_diagonal = W.ndim == 2
            roots = np.sqrt(W) if is_diagonal else square_root(W)
            if 1 < len(W) < self.n_costs:
                roots = validation.over_time(roots, self.n_costs)

            columns = self.variable_slice[group]
            if is_diagonal:
                self.sqrt_weight[:, columns] = roots
            else:
                self.sqrt_weight_dense[:, next_row : next_row + W.shape[1], columns] = roots
                next_row += W.shape[1]

    def _soften_variables(self, weights: FloatArray, shared_weight: float | None) -> None:
        """Add a slack variable for each soft variable and stage, which relaxes both its bounds.

        With a `shared_weight`, one further slack variable relaxes all other bounds. Both arguments
        are square roots of penalty weights.
        """
        shared_index = self.y_origin - 1
        first_index = shared_index if shared_weight is None else shared_index - 1
        indices = first_index - np.arange(self.horizon * len(weights))
        self._slack_indices = indices
        self._slack_weights = np.tile(weights, self.horizon)

        if shared_weight is not None:
            self.slack_index[:] = shared_index
            self.slack_gain[:] = 1 / shared_weight
            self._slack_indices = np.append(indices, shared_index)
            self._slack_weights = np.append(self._slack_weights, shared_weight)

        self.slack_index[:, :, self._soft_variables] = indices.reshape(self.horizon, -1)
        self.slack_gain[:, :, self._soft_variables] = 1 / weights

    def _estimate_interior_point_work(self) -> int:
        """Estimate the work of the method to which `pcls.solvers.riccati.large_active_set` turns.

        This is the work budget: the active-set method stops once it has taken as long as that.
        """
        column_work = self.tableau_rows * self.columns_padded + _COLUMN_OVERHEAD
        stage_work = self.n_columns * column_work + _VARIABLE_OVERHEAD * self.variables_padded
        factorization_work = self.horizon * stage_work
        passes_work = _PASSES_PER_ITERATION * self.pass_work
        work = _INTERIOR_POINT_ITERATIONS * (factorization_work + passes_work + _NUMPY_OVERHEAD)
        if self.n_subspaces and self.n_soft_stages:
            return max(work, _SPARSE_SOLVER_WORK)
        return work

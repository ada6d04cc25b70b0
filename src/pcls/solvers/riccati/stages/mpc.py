"""The stages of an MPC problem, and the places of its arguments in them."""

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

_MODEL = ("A", "B", "C", *mpc_data.MATRICES)
DYNAMICS = (*_MODEL, "affine", "y_offset")
"""The arguments that decide which plans there are, and what their signals are."""


class MPCStages(Stages):
    """The stages of an MPC problem.

    `slacks` replace the problem's own. Otherwise a `slack_weight` adds one for all hard bounds.
    With `cost_of_z` the cost is ``1/2 |z|^2``, and bounds, references and slacks are left out.
    """

    def __init__(
        self,
        problem: MPCData,
        slacks: Slacks | None = None,
        slack_weight: float | None = None,
        cost_of_z: bool = False,
        **room: Any,
    ) -> None:
        T = problem.horizon
        nx = problem.nx
        nu = problem.nu
        steps = problem.steps
        soft = problem.soft if slacks is None and not cost_of_z else {}
        if cost_of_z:
            steps = {name: steps[name] for name in DYNAMICS if name in steps}
            steps |= {"R": np.ones((1, nu)), "Q": np.ones((1, nx))}
        increments = problem.has_increments
        held = problem.input_tail == "hold"
        memory = increments or (held and problem.moves < T)
        outputs = nu + nx + nu * increments
        signals = outputs + problem.ny
        self.variable_slice = {
            "u": slice(nu),
            "x": slice(nu, nu + nx),
            "y": slice(outputs, signals),
        }
        for name in ("g", "gT", "xT"):
            if size := problem.sizes[name]:
                self.variable_slice[name] = slice(signals, signals + size)
                signals = signals + size
        self._feedthrough = problem.has_feedthrough
        order = np.arange(signals)
        if increments:
            self.variable_slice["du"] = slice(nu + nx, outputs)
            order[nu:outputs] = [*range(nu + nx, outputs), *range(nu, nu + nx)]
        weights = {
            signal: steps[name]
            for name, signal in mpc_data.WEIGHTS.items()
            if name in steps and signal in self.variable_slice
        }
        self._soft = order[:0]
        if soft:
            softness = np.full(signals, np.inf)
            for signal in soft.keys() & self.variable_slice.keys():
                softness[self.variable_slice[signal]] = np.sqrt(soft[signal])
            self._soft = order[softness[order] < np.inf]
        own = T * len(self._soft) + (slack_weight is not None)
        super().__init__(
            order,
            horizon=T,
            inputs=nu,
            states=nx,
            signals=signals,
            slacks=own if slacks is None else len(slacks.weights),
            memory=memory,
            outputs=signals - outputs,
            models=max([len(steps[name]) for name in _MODEL if name in steps]),
            costs=max(map(len, weights.values()), default=1),
            mixed=sum(W.shape[1] for W in weights.values() if W.ndim == 3),
            **room,
        )
        if increments:
            self.model[:, self.variable_slice["du"], : self.n_columns] = self.model[
                0, :nu, : self.n_columns
            ] - np.eye(nu, self.n_columns)
        if problem.moves < T:
            self.input_mode[problem.fixed_steps] = INPUT_HELD if held else INPUT_ZERO
        if "xT" in self.variable_slice:
            self.output_map[:, -nx:, nu : nu + nx] = np.eye(nx)
        self._places: dict[str, tuple[FloatArray, int, set[tuple[int, ...]]]] = {}
        for name, array in steps.items():
            if place := self._place(name):
                place[0][...] = array
        self.trajectory[0, :nu] = problem.u_prev
        self.trajectory[0, nu : nu + nx] = problem.x0
        self._weigh(weights)
        self.terminal = None if cost_of_z else problem.terminal
        if self.terminal:
            self._aims = self.terminal.aims.copy()
            self.set_terminal_reference("affine", self.affine[-1, self.variable_slice["x"]])
        self.work_budget = self._interior_work()
        if slacks is not None:
            self.soften(slacks)
        elif own:
            self._soften_signals(softness[self._soft] if soft else np.empty(0), slack_weight)

    def _interior_work(self) -> int:
        """Estimate the multiplications that take as long as `pcls.solvers.riccati.large_active_set` would.

        That is some 15 factorizations, each with four passes and with NumPy's overhead.
        """
        factorization = (
            self.n_columns * (self.tableau_rows * self.columns_padded + 300)
            + 40 * self.variables_padded
        )
        work = 15 * (self.horizon * factorization + 4 * self.pass_work + 500_000)
        return max(work, 10**8) if self.n_subspaces and self.n_soft_steps else work  # PIQP's

    def set_terminal_reference(self, name: str, last: FloatArray) -> None:
        """Move the centre of a Riccati cost, for the `last` step of a new reference or offset."""
        if self.terminal:
            self._aims[self.terminal.places[name]] = last
            self.reference[-1, self.variable_slice["x"]] = self.terminal.centre(self._aims)

    def overwrite(self, name: str, value: FloatArray) -> bool:
        """Replace a part of the model, a reference or a bound, if `value` fits as it is.

        Its entries are not looked at: the next solve fails if one is no number.
        """
        if name == "D" and not (self._feedthrough and value.any()):
            return not (self._feedthrough or value.any())  # it decides which steps y is for
        if name not in self._places:
            if (place := self._place(name)) is None:
                return False
            shape = place[0].shape
            vector = name not in _MODEL
            shapes = {shape[1:], () if vector else shape[1:]}
            if shape[0] == self.horizon and name != "GT":
                shapes.add(shape)
            self._places[name] = *place, shapes
        view, stale, shapes = self._places[name]
        if value.shape not in shapes:
            if name != "B" or (*value.shape, 1) != view.shape[1:]:
                return False
            value = value[:, None]
        view[...] = value
        self.head[_STALE] |= stale
        if stale == STALE_MODEL:
            self.model_version += 1
            if self.is_regularized:  # the weights were found for the old model
                self.regularize(0.0)
        elif self.terminal and name in TERMINAL_ARGUMENTS:
            self.set_terminal_reference(name, view[-1])
        return True

    def _place(self, name: str) -> tuple[FloatArray, int] | None:
        """Give the entries that hold an argument, and what a change to them puts out of date."""
        if name in _VECTOR_PLACES:
            signal, field, side, stale = _VECTOR_PLACES[name]
            rows = self.variable_slice.get(signal)
            if rows is None or rows.start == rows.stop:
                return None
            return getattr(self, field)[
                *side, -1 if name in mpc_data.TERMINAL else 0 :, rows
            ], stale
        x = self.variable_slice["x"]
        u = slice(self.input_column, self.input_column + self.nu)
        if name in ("A", "B"):
            return self.model[:, x, x if name == "A" else u], STALE_MODEL
        rows = self.variable_slice.get(_OUTPUT_OF.get(name, ""))
        if rows is None or (rows.start == rows.stop and name != "C"):
            return None
        first = self.n_variables - self.n_outputs
        rows = slice(rows.start - first, rows.stop - first)
        if name == "y_offset":
            return self.output_offset[:, rows], STALE_AFFINE
        after = name == "GT" or (name == "C" and not self._feedthrough)
        return (self.output_map if after else self.feedthrough)[
            :, rows, u if name in ("D", "Gu") else x
        ], STALE_MODEL

    def _weigh(self, weights: dict[str, FloatArray]) -> None:
        row = 0
        for signal, W in weights.items():
            roots = np.sqrt(W) if W.ndim == 2 else square_root(W)
            if 1 < len(W) < self.n_costs:
                roots = validation.over_time(roots, self.n_costs)
            if W.ndim == 2:
                self.sqrt_weight[:, self.variable_slice[signal]] = roots
            else:
                self.sqrt_weight_dense[:, row : row + W.shape[1], self.variable_slice[signal]] = (
                    roots
                )
                row += W.shape[1]

    def _soften_signals(self, roots: FloatArray, shared: float | None) -> None:
        """Give each soft signal a slack at each step, which serves both its bounds."""
        count = self.horizon * len(roots)
        first = self.y_origin - 1 - (shared is not None)
        places = first - np.arange(count)
        self._slack_roots = np.tile(roots, self.horizon)
        self._slack_places = places
        if shared is not None:
            self.slack_index[:] = first + 1
            self.slack_gain[:] = 1 / shared
            self._slack_places = np.append(places, first + 1)
            self._slack_roots = np.append(self._slack_roots, shared)
        self.slack_index[:, :, self._soft] = places.reshape(self.horizon, -1)
        self.slack_gain[:, :, self._soft] = 1 / roots

    def slack_variables(self) -> tuple[IntArray, FloatArray]:
        """Leave out those of soft signals that have no bound at their step."""
        places, roots = super().slack_variables()
        if len(self._soft) == 0:
            return places, roots
        used = np.ones(len(places), bool)
        bounded = (np.abs(self.bounds[:, :, self._soft]) < np.inf).any(axis=0)
        used[: bounded.size] = bounded.ravel()
        return places[used], roots[used]


_STALE = Workspace.fields["stale"].slot
_OUTPUT_OF = {"C": "y", "y_offset": "y"} | {
    name: rows for name, (rows, _) in mpc_data.MATRICES.items()
}
_VECTOR_PLACES: dict[str, tuple[str, str, tuple[int, ...], int]] = {
    **{
        name: (signal, "reference", (), 0)
        for name, signal in mpc_data.VECTORS.items()
        if "ref" in name
    },
    **{
        name: (signal, "bounds", (int(name.endswith("min")),), STALE_BOUNDS)
        for name, signal in (mpc_data.BOUNDS | mpc_data.TERMINAL).items()
    },
    "affine": ("x", "affine", (), STALE_AFFINE),
}

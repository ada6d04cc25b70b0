"""The stages of an MPC problem, and the places of its arguments in them."""

from typing import Any

import numpy as np

from pcls._typing import FloatArray, IntArray
from pcls.kernels.staged.layout import BOUNDS, DRIFT, HELD, MODEL, ZERO, Layout
from pcls.problems import checks, data
from pcls.problems.data import MPCData
from pcls.problems.slacks import Slacks
from pcls.problems.stages.base import Stages
from pcls.problems.terminal import AIMS
from pcls.problems.weights import square_root

_MODEL = ("A", "B", "C", *data.MATRICES)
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
        T, nx, nu, steps = problem.horizon, problem.nx, problem.nu, problem.steps
        soft = problem.soft if slacks is None and not cost_of_z else {}
        if cost_of_z:
            steps = {name: steps[name] for name in DYNAMICS if name in steps}
            steps |= {"R": np.ones((1, nu)), "Q": np.ones((1, nx))}
        increments, held = problem.has_increments, problem.input_tail == "hold"
        memory = increments or (held and problem.moves < T)
        outputs = nu + nx + nu * increments
        signals = outputs + problem.ny
        self.signal = {"u": slice(nu), "x": slice(nu, nu + nx), "y": slice(outputs, signals)}
        for name in ("g", "gT", "xT"):
            if size := problem.sizes[name]:
                self.signal[name], signals = slice(signals, signals + size), signals + size
        self._feedthrough, order = problem.has_feedthrough, np.arange(signals)
        if increments:
            self.signal["du"] = slice(nu + nx, outputs)
            order[nu:outputs] = [*range(nu + nx, outputs), *range(nu, nu + nx)]
        weights = {
            signal: steps[name]
            for name, signal in data.WEIGHTS.items()
            if name in steps and signal in self.signal
        }
        self._soft = order[:0]
        if soft:
            softness = np.full(signals, np.inf)
            for signal in soft.keys() & self.signal.keys():
                softness[self.signal[signal]] = np.sqrt(soft[signal])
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
            self.model[:, self.signal["du"], : self.columns] = self.model[
                0, :nu, : self.columns
            ] - np.eye(nu, self.columns)
        if problem.moves < T:
            self.mode[problem.fixed_steps] = HELD if held else ZERO
        if "xT" in self.signal:
            self.output_map[:, -nx:, nu : nu + nx] = np.eye(nx)
        self._places: dict[str, tuple[FloatArray, int, set[tuple[int, ...]]]] = {}
        for name, array in steps.items():
            if place := self._place(name):
                place[0][...] = array
        self.plan[0, :nu], self.plan[0, nu : nu + nx] = problem.u_prev, problem.x0
        self._weigh(weights)
        self.terminal = None if cost_of_z else problem.terminal
        if self.terminal:
            self._aims = self.terminal.aims.copy()
            self.aim("affine", self.drift[-1, self.signal["x"]])
        self.patience = self._interior_work()
        if slacks is not None:
            self.soften(slacks)
        elif own:
            self._soften_signals(softness[self._soft] if soft else np.empty(0), slack_weight)

    def _interior_work(self) -> int:
        """Estimate the multiplications that take as long as `pcls.solvers.crowded` would.

        That is some 15 factorizations, each with four passes and with NumPy's overhead.
        """
        factorization = self.columns * (self.tall * self.span + 300) + 40 * self.width
        work = 15 * (self.horizon * factorization + 4 * self.pass_work + 500_000)
        return max(work, 10**8) if self.subspaces and self.soft_steps else work  # PIQP's

    def aim(self, name: str, last: FloatArray) -> None:
        """Move the centre of a Riccati cost, for the `last` step of a new reference or offset."""
        if self.terminal:
            self._aims[self.terminal.places[name]] = last
            self.reference[-1, self.signal["x"]] = self.terminal.centre(self._aims)

    def overwrite(self, name: str, value: FloatArray) -> bool:
        """Replace a part of the model, a reference or a bound, if `value` fits as it is.

        Its entries are not looked at: the next solve fails if one is no number.
        """
        if name == "D" and not (self._feedthrough and value.any()):
            return not (self._feedthrough or value.any())  # it decides which steps y is for
        if name not in self._places:
            if (place := self._place(name)) is None:
                return False
            shape, vector = place[0].shape, name not in _MODEL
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
        if stale == MODEL:
            self.edition += 1
            if self.damped:  # the weights were found for the old model
                self.damp(0.0)
        elif self.terminal and name in AIMS:
            self.aim(name, view[-1])
        return True

    def _place(self, name: str) -> tuple[FloatArray, int] | None:
        """Give the entries that hold an argument, and what a change to them puts out of date."""
        if name in _VECTOR_PLACES:
            signal, field, side, stale = _VECTOR_PLACES[name]
            rows = self.signal.get(signal)
            if rows is None or rows.start == rows.stop:
                return None
            return getattr(self, field)[*side, -1 if name in data.TERMINAL else 0 :, rows], stale
        x, u = self.signal["x"], slice(self.at, self.at + self.inputs)
        if name in ("A", "B"):
            return self.model[:, x, x if name == "A" else u], MODEL
        rows = self.signal.get(_OUTPUT_OF.get(name, ""))
        if rows is None or (rows.start == rows.stop and name != "C"):
            return None
        first = self.signals - self.outputs
        rows = slice(rows.start - first, rows.stop - first)
        if name == "y_offset":
            return self.offset[:, rows], DRIFT
        after = name == "GT" or (name == "C" and not self._feedthrough)
        return (self.output_map if after else self.direct)[
            :, rows, u if name in ("D", "Gu") else x
        ], MODEL

    def _weigh(self, weights: dict[str, FloatArray]) -> None:
        row = 0
        for signal, W in weights.items():
            roots = np.sqrt(W) if W.ndim == 2 else square_root(W)
            if 1 < len(W) < self.costs:
                roots = checks.over_time(roots, self.costs)
            if W.ndim == 2:
                self.root[:, self.signal[signal]] = roots
            else:
                self.mixing[:, row : row + W.shape[1], self.signal[signal]] = roots
                row += W.shape[1]

    def _soften_signals(self, roots: FloatArray, shared: float | None) -> None:
        """Give each soft signal a slack at each step, which serves both its bounds."""
        count, first = self.horizon * len(roots), self.origin - 1 - (shared is not None)
        places, self._slack_roots = first - np.arange(count), np.tile(roots, self.horizon)
        self._slack_places = places
        if shared is not None:
            self.slack_at[:], self.give[:] = first + 1, 1 / shared
            self._slack_places = np.append(places, first + 1)
            self._slack_roots = np.append(self._slack_roots, shared)
        self.slack_at[:, :, self._soft] = places.reshape(self.horizon, -1)
        self.give[:, :, self._soft] = 1 / roots

    def slack_variables(self) -> tuple[IntArray, FloatArray]:
        """Leave out those of soft signals that have no bound at their step."""
        places, roots = super().slack_variables()
        if len(self._soft) == 0:
            return places, roots
        used = np.ones(len(places), bool)
        bounded = (np.abs(self.limit[:, :, self._soft]) < np.inf).any(axis=0)
        used[: bounded.size] = bounded.ravel()
        return places[used], roots[used]


_STALE = Layout.fields["stale"].slot
_OUTPUT_OF = {"C": "y", "y_offset": "y"} | {name: rows for name, (rows, _) in data.MATRICES.items()}
_VECTOR_PLACES: dict[str, tuple[str, str, tuple[int, ...], int]] = {
    **{
        name: (signal, "reference", (), 0) for name, signal in data.VECTORS.items() if "ref" in name
    },
    **{
        name: (signal, "limit", (int(name.endswith("min")),), BOUNDS)
        for name, signal in (data.BOUNDS | data.TERMINAL).items()
    },
    "affine": ("x", "drift", (), DRIFT),
}

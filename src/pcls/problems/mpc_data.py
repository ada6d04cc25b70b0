"""The data of an MPC problem, checked."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from pcls._typing import FloatArray, IntArray
from pcls.problems import memory, mpc_arguments, state_space, terminal, validation
from pcls.problems.weights import as_matrices, weight

Optional = ArrayLike | None

STAGE_VARIABLES = {"u": "input", "du": "input", "x": "state", "y": "output"}
"""What can be bounded at each step, in the order of the rows of ``G z <= g``."""

WEIGHTS = {"R": "u", "R_delta": "du", "Q": "x", "Qy": "y"}
BOUNDS = {f"{signal}_{end}": signal for signal in STAGE_VARIABLES for end in ("min", "max")} | {
    "g": "g"
}
STAGE_VARIABLES |= {"g": "row of Gx and Gu", "gT": "row of GT", "xT": "state"}
TERMINAL = {"gT": "gT", "xT_min": "xT", "xT_max": "xT"}
"""The bounds that hold at the last step alone, with their signals."""

VECTORS = {"affine": "x", "x_ref": "x", "y_ref": "y", "y_offset": "y", "u_ref": "u"} | BOUNDS
"""The arguments that hold a vector for each step, with their signals."""

MATRICES = {"D": ("y", "u"), "Gx": ("g", "x"), "Gu": ("g", "u"), "GT": ("gT", "x")}
"""The matrices that may be absent, with the signals of their rows and columns."""

ABSENT = {name: -np.inf if name.endswith("min") else np.inf for name in BOUNDS | TERMINAL}
_PLAIN = ("horizon", "soft", "control_horizon", "input_tail", "move_blocks", "dt", "names")
_NOT_ARRAYS = {"self", *_PLAIN}
_ROWS = {*MATRICES, *TERMINAL, "g"}


class _OverTime:
    """An argument with an entry for every step, written out when it is first read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, data: "MPCData", owner: Any = None) -> FloatArray:
        if data is None:
            return self
        name = self.name
        steps = data.steps.get(self.name)
        if steps is None and name in MATRICES:
            steps = np.zeros((1, *(data.sizes[signal] for signal in MATRICES[name])))
        elif steps is None:
            size = data.sizes[(VECTORS | WEIGHTS)[name]]
            steps = np.full((1, size), ABSENT.get(name, 0.0))
        steps = as_matrices(steps) if name in WEIGHTS else steps
        array = vars(data)[name] = validation.over_time(steps, data.horizon)
        return array


class MPCData:
    """The arguments of `MPCProblem`.

    `steps` holds those that were given, with a time axis that is no longer than they need: its
    first entry serves all the early steps. The attributes of the same names have every step.
    """

    A = _OverTime()
    B = _OverTime()
    C = _OverTime()
    affine = _OverTime()
    Q = _OverTime()
    Qy = _OverTime()
    R = _OverTime()
    R_delta = _OverTime()
    x_ref = _OverTime()
    y_ref = _OverTime()
    u_ref = _OverTime()
    u_min = _OverTime()
    u_max = _OverTime()
    du_min = _OverTime()
    du_max = _OverTime()
    x_min = _OverTime()
    x_max = _OverTime()
    y_min = _OverTime()
    y_max = _OverTime()

    D = _OverTime()
    y_offset = _OverTime()
    Gx = _OverTime()
    Gu = _OverTime()
    g = _OverTime()
    GT = _OverTime()

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        *,
        horizon: int,
        x0: ArrayLike,
        Q: Optional = None,
        QT: Optional | Literal["lqr"] = None,
        x_ref: Optional = None,
        C: Optional = None,
        Qy: Optional = None,
        y_ref: Optional = None,
        R: Optional = None,
        u_ref: Optional = None,
        R_delta: Optional = None,
        u_prev: Optional = None,
        u_min: Optional = None,
        u_max: Optional = None,
        du_min: Optional = None,
        du_max: Optional = None,
        x_min: Optional = None,
        x_max: Optional = None,
        y_min: Optional = None,
        y_max: Optional = None,
        affine: Optional = None,
        soft: Mapping[str, ArrayLike] | None = None,
        control_horizon: int | None = None,
        input_tail: Literal["hold", "zero"] = "hold",
        D: Optional = None,
        y_offset: Optional = None,
        Gx: Optional = None,
        Gu: Optional = None,
        g: Optional = None,
        GT: Optional = None,
        gT: Optional = None,
        xT_min: Optional = None,
        xT_max: Optional = None,
        move_blocks: Sequence[int] | None = None,
        dt: float | None = None,
        names: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        arguments = dict(locals())
        if riccati := isinstance(QT, str) and QT.lower() == "lqr":
            arguments["QT"] = None
        self.horizon = T = validation.count("horizon", horizon)
        given = {
            name: validation.numbers(name, value, unbounded=ABSENT.get(name))
            for name, value in arguments.items()
            if name not in _NOT_ARRAYS and (value is not None or name in ("A", "B", "x0"))
        }
        A, B = state_space.model_matrices(given["A"], given["B"])
        self.nx, self.nu = nx, nu = B.shape[-2:]
        memory.require_solvable(T, nx, nu)
        self.steps = {
            "A": validation.matrix_steps("A", A, T),
            "B": validation.matrix_steps("B", B, T),
        }
        self.steps["C"] = _output_map(given, T, nx)
        self.ny = self.steps["C"].shape[1]
        self.sizes = {"u": nu, "du": nu, "x": nx, "y": self.ny, "g": 0, "gT": 0, "xT": 0}
        if not _ROWS.isdisjoint(given):
            mpc_arguments.read_general_constraints(given, T, self.steps, self.sizes)
        self.x0 = validation.vector("x0", given["x0"], nx, "state")
        self.u_prev = (
            np.zeros(nu) if u_prev is None else validation.vector("u_prev", u_prev, nu, "input")
        )
        self._read_signals(given, riccati)
        self.soft = _soft_weights(soft, self.sizes)

        self.control_horizon, self.move_blocks = mpc_arguments.read_move_schedule(
            T, control_horizon, input_tail, move_blocks
        )
        self.input_tail = input_tail
        self.has_riccati_weight = riccati
        self.moves = len(self.move_blocks) if self.move_blocks else self.control_horizon
        """The number of steps at which the input is free."""
        self.dt = None if dt is None else validation.positive("dt", dt)
        self._names = {} if names is None else _names(names, self.sizes)
        self._arguments: dict[str, Any] = {
            **given,
            "horizon": T,
            "soft": soft and {name: np.array(soft[name]) for name in soft},
            "control_horizon": control_horizon and self.control_horizon,
            "input_tail": input_tail,
            "move_blocks": self.move_blocks,
            "dt": self.dt,
            "names": self._names or None,
        }
        if riccati:
            self._arguments["QT"] = "lqr"

    def _read_signals(self, given: dict[str, FloatArray], riccati: bool) -> None:
        """Check the weights, references and bounds."""
        steps = self.steps
        T = self.horizon
        for name, array in given.items():
            if signal := VECTORS.get(name):
                size = self.sizes[signal]
                each = STAGE_VARIABLES[signal]
                steps[name] = validation.vector_steps(name, array, T, size, each)
            elif signal := WEIGHTS.get(name):
                steps[name] = weight(name, array, T, self.sizes[signal], STAGE_VARIABLES[signal])
        self.terminal = terminal.riccati(steps, self.sizes) if riccati else None
        if self.terminal:
            self.terminal.centre(self.terminal.aims)  # refuses what has no steady state
        if riccati or "QT" in given:
            early = steps.get("Q", np.zeros((1, self.nx)))
            last = weight(
                "QT", self.terminal.weight if self.terminal else given["QT"], 1, self.nx, "state"
            )
            if early.ndim != last.ndim:
                early = as_matrices(early)
                last = as_matrices(last)
            steps["Q"] = np.concatenate([early[: T - 1], last])
        for signal in ("u", "du", "x", "y", "xT"):
            if f"{signal}_min" in steps and f"{signal}_max" in steps:
                validation.require_ordered(signal, steps[f"{signal}_min"], steps[f"{signal}_max"])

    def limits(self, signal: str) -> tuple[FloatArray, FloatArray]:
        """Give the lower and the upper bounds of a `signal`, with a row for each step."""
        pair = np.full((2, self.horizon, self.sizes[signal]), [[[-np.inf]], [[np.inf]]])
        for name, array in self.steps.items():
            if signal in (BOUNDS.get(name), TERMINAL.get(name)):
                pair[int(ABSENT[name] > 0), -1 if name in TERMINAL else 0 :] = array
        return pair[0], pair[1]

    @property
    def state_targets(self) -> FloatArray:
        """What Q weighs the states against: x_ref, but at T the centre of a Riccati cost."""
        if self.terminal is None:
            return self.x_ref
        return np.vstack([self.x_ref[:-1], self.terminal.centre(self.terminal.aims)])

    @property
    def names(self) -> dict[str, list[str]]:
        """What tables and figures call each entry of u, x and y."""
        return {s: self._names.get(s) or [f"{s}{i}" for i in range(self.sizes[s])] for s in "uxy"}

    @property
    def free_steps(self) -> IntArray:
        """The steps at which the input is free."""
        return np.cumsum([0, *self.move_blocks[:-1]]) if self.move_blocks else np.arange(self.moves)

    @property
    def fixed_steps(self) -> IntArray:
        """The steps at which it is held, or zero."""
        return np.delete(np.arange(self.horizon), self.free_steps)

    @property
    def has_feedthrough(self) -> bool:
        """Whether D is not zero, so that the outputs are those of k = 0..T-1."""
        return "D" in self.steps

    @property
    def has_increments(self) -> bool:
        """Whether a weight or a bound is on the increments, so that u_prev matters."""
        steps = self.steps
        return bool(
            ("R_delta" in steps and steps["R_delta"].any())
            or any(
                name in steps and np.isfinite(steps[name]).any() for name in ("du_min", "du_max")
            )
        )


def _output_map(given: dict[str, FloatArray], horizon: int, nx: int) -> FloatArray:
    if "C" not in given:
        for name in ("Qy", "y_ref", "y_min", "y_max", "y_offset"):
            if name in given:
                raise ValueError(f"{name} is given but C is not. C defines the outputs y = C x.")
        return np.zeros((1, 0, nx))
    C = validation.matrix_steps("C", given["C"], horizon)
    if C.shape[2] != nx:
        hint = "; is it transposed?" if C.shape[1] == nx else "."
        raise ValueError(
            f"C has {C.shape[2]} columns but A is {nx} x {nx}. "
            f"C needs one column for each state{hint}"
        )
    return C


def _names(names: Any, sizes: dict[str, int]) -> dict[str, list[str]]:
    if not isinstance(names, Mapping) or not names.keys() <= {*"uxy"}:
        raise ValueError("names must map u, x or y to a list, as in {'x': ['height', 'speed']}.")
    lists = {s: [str(name) for name in np.ravel(np.array(v, object))] for s, v in names.items()}
    for signal, listed in lists.items():
        if len(listed) != sizes[signal]:
            raise ValueError(
                f"names has {len(listed)} for {signal}. It needs {sizes[signal]}, one for each "
                f"{STAGE_VARIABLES[signal]}."
            )
    return lists


def _soft_weights(soft: Any, sizes: dict[str, int]) -> dict[str, FloatArray]:
    if soft is not None and not isinstance(soft, Mapping):
        raise ValueError(f"soft must map bounds to weights, as in {{'x': 1e4}}, not be {soft!r}.")
    weights = {}
    for name, value in (soft or {}).items():
        if name not in sizes:
            raise ValueError(f"soft has the key {name!r}. Its keys are {', '.join(sizes)}.")
        label = f"soft[{name!r}]"
        weights[name] = validation.vectors(label, value, 1, sizes[name], name, unbounded=np.inf)[0]
        if (weights[name] <= 0).any():
            raise ValueError(f"{label} must be positive. To drop a bound, leave the bound out.")
    return weights

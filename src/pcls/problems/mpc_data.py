"""The validated arguments of an MPC problem.

The *stage variables* are the quantities of one step that can be weighted or bounded: the input u,
its increment du, the state x, the output y, the left-hand sides g and gT of the general
inequalities, and the terminal state xT. The tables below tie each argument to its stage variable.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from pcls._typing import FloatArray, IntArray
from pcls.problems import memory, mpc_arguments, state_space, validation
from pcls.problems.terminal import lqr_terminal_cost
from pcls.problems.weights import as_matrices, read_weight

OptionalArray = ArrayLike | None

STAGE_VARIABLES = {
    "u": "input",
    "du": "input",
    "x": "state",
    "y": "output",
    "g": "row of Gx and Gu",
    "gT": "row of GT",
    "xT": "state",
}
"""The stage variables, with what one entry stands for. Within a step, the rows of ``G z <= g`` list
the upper bounds in this order, and then the lower bounds."""

WEIGHTS = {"R": "u", "R_delta": "du", "Q": "x", "Qy": "y"}
"""The cost weights."""

BOUNDS = {
    "u_min": "u",
    "u_max": "u",
    "du_min": "du",
    "du_max": "du",
    "x_min": "x",
    "x_max": "x",
    "y_min": "y",
    "y_max": "y",
    "g": "g",
}
"""The bounds that hold at every step."""

TERMINAL = {"gT": "gT", "xT_min": "xT", "xT_max": "xT"}
"""The bounds that hold at the last step alone."""

VECTORS = {"affine": "x", "x_ref": "x", "y_ref": "y", "y_offset": "y", "u_ref": "u"} | BOUNDS
"""The arguments that hold a vector for each step."""

MATRICES = {"D": ("y", "u"), "Gx": ("g", "x"), "Gu": ("g", "u"), "GT": ("gT", "x")}
"""The optional matrices, with the stage variables of their rows and of their columns."""

ABSENT = {name: -np.inf if name.endswith("min") else np.inf for name in BOUNDS | TERMINAL}
"""The value of each bound that means "no bound"."""

_NOT_ARRAYS = {
    "self",
    "horizon",
    "soft",
    "control_horizon",
    "input_tail",
    "move_blocks",
    "dt",
    "names",
}
_GENERAL_CONSTRAINTS = {*MATRICES, *TERMINAL, "g"}


class _OverTime:
    """An attribute with an entry for every step, which is expanded when it is first read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, data: "MPCData", owner: Any = None) -> FloatArray:
        if data is None:
            return self
        steps = data.steps.get(self.name)
        if steps is None:
            steps = self._default(data.sizes)
        if self.name in WEIGHTS:
            steps = as_matrices(steps)

        array = validation.over_time(steps, data.horizon)
        vars(data)[self.name] = array  # From now on, the instance's attribute hides this one.
        return array

    def _default(self, sizes: dict[str, int]) -> FloatArray:
        """Return one step of an argument that was not given: zeros, or no bound."""
        if self.name in MATRICES:
            rows, columns = MATRICES[self.name]
            return np.zeros((1, sizes[rows], sizes[columns]))
        variable = (VECTORS | WEIGHTS)[self.name]
        return np.full((1, sizes[variable]), ABSENT.get(self.name, 0.0))


class MPCData:
    """The arguments of `MPCProblem`, which documents them.

    Attributes
    ----------
    steps
        The arrays that were given, other than x0 and u_prev, each with a time axis that is only as
        long as it needs to be. The first entry of a short one serves all the early steps. QT is the
        last entry of Q. The attributes of the same names have an entry for every step; the terminal
        bounds have no such attribute.
    sizes
        The length of each stage variable.
    moves
        The number of steps at which the input is free.
    terminal
        The LQR terminal cost if QT is "lqr", and otherwise None.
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
        Q: OptionalArray = None,
        QT: OptionalArray | Literal["lqr"] = None,
        x_ref: OptionalArray = None,
        C: OptionalArray = None,
        Qy: OptionalArray = None,
        y_ref: OptionalArray = None,
        R: OptionalArray = None,
        u_ref: OptionalArray = None,
        R_delta: OptionalArray = None,
        u_prev: OptionalArray = None,
        u_min: OptionalArray = None,
        u_max: OptionalArray = None,
        du_min: OptionalArray = None,
        du_max: OptionalArray = None,
        x_min: OptionalArray = None,
        x_max: OptionalArray = None,
        y_min: OptionalArray = None,
        y_max: OptionalArray = None,
        affine: OptionalArray = None,
        soft: Mapping[str, ArrayLike] | None = None,
        control_horizon: int | None = None,
        input_tail: Literal["hold", "zero"] = "hold",
        D: OptionalArray = None,
        y_offset: OptionalArray = None,
        Gx: OptionalArray = None,
        Gu: OptionalArray = None,
        g: OptionalArray = None,
        GT: OptionalArray = None,
        gT: OptionalArray = None,
        xT_min: OptionalArray = None,
        xT_max: OptionalArray = None,
        move_blocks: Sequence[int] | None = None,
        dt: float | None = None,
        names: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        arguments = dict(locals())
        is_lqr = isinstance(QT, str) and QT.lower() == "lqr"
        if is_lqr:
            arguments["QT"] = None
        T = validation.count("horizon", horizon)
        self.horizon = T
        given = {
            name: validation.numbers(name, value, unbounded=ABSENT.get(name))
            for name, value in arguments.items()
            if name not in _NOT_ARRAYS and (value is not None or name in ("A", "B", "x0"))
        }

        # The model fixes all sizes.
        A, B = state_space.model_matrices(given["A"], given["B"])
        nx, nu = B.shape[-2:]
        memory.require_solvable(T, nx, nu)
        self.steps = {
            "A": validation.matrix_steps("A", A, T),
            "B": validation.matrix_steps("B", B, T),
            "C": mpc_arguments.read_output_matrix(given, T, nx),
        }
        self.nx = nx
        self.nu = nu
        self.ny = self.steps["C"].shape[1]
        self.sizes = {"u": nu, "du": nu, "x": nx, "y": self.ny, "g": 0, "gT": 0, "xT": 0}
        if not _GENERAL_CONSTRAINTS.isdisjoint(given):
            mpc_arguments.read_general_constraints(given, T, self.steps, self.sizes)

        self.x0 = validation.vector("x0", given["x0"], nx, "state")
        if u_prev is None:
            self.u_prev: FloatArray = np.zeros(nu)
        else:
            self.u_prev = validation.vector("u_prev", u_prev, nu, "input")

        self._read_cost_and_bounds(given, is_lqr)
        self.has_riccati_weight = is_lqr
        self.soft = mpc_arguments.read_soft_weights(soft, self.sizes)

        self.control_horizon, self.move_blocks = mpc_arguments.read_move_schedule(
            T, control_horizon, input_tail, move_blocks
        )
        self.input_tail = input_tail
        self.moves = len(self.move_blocks) if self.move_blocks else self.control_horizon

        self.dt = None if dt is None else validation.positive("dt", dt)
        self._names = {} if names is None else mpc_arguments.read_names(names, self.sizes)

        # `replace` starts from these copies, so later edits of the caller's arrays have no effect.
        self._arguments: dict[str, Any] = {
            **given,
            "horizon": T,
            "soft": {name: np.array(soft[name]) for name in soft} if soft else None,
            "control_horizon": None if control_horizon is None else self.control_horizon,
            "input_tail": input_tail,
            "move_blocks": self.move_blocks,
            "dt": self.dt,
            "names": self._names or None,
        }
        if is_lqr:
            self._arguments["QT"] = "lqr"

    def _read_cost_and_bounds(self, given: dict[str, FloatArray], is_lqr: bool) -> None:
        """Validate the weights, references and bounds, and add them to `steps`."""
        steps = self.steps
        T = self.horizon
        for name, array in given.items():
            if name in VECTORS:
                variable = VECTORS[name]
                each = STAGE_VARIABLES[variable]
                steps[name] = validation.vector_steps(name, array, T, self.sizes[variable], each)
            elif name in WEIGHTS:
                variable = WEIGHTS[name]
                each = STAGE_VARIABLES[variable]
                steps[name] = read_weight(name, array, T, self.sizes[variable], each)

        self.terminal = lqr_terminal_cost(steps, self.sizes) if is_lqr else None
        if self.terminal:
            # This call raises if there is no steady state.
            self.terminal.centre(self.terminal.arguments)
            self._set_terminal_weight(self.terminal.weight)
        elif "QT" in given:
            self._set_terminal_weight(given["QT"])

        for variable in ("u", "du", "x", "y", "xT"):
            lower = f"{variable}_min"
            upper = f"{variable}_max"
            if lower in steps and upper in steps:
                validation.require_ordered(variable, steps[lower], steps[upper])

    def _set_terminal_weight(self, QT: FloatArray) -> None:
        """Make QT the last step of Q."""
        early = self.steps.get("Q", np.zeros((1, self.nx)))
        last = read_weight("QT", QT, 1, self.nx, "state")
        if early.ndim != last.ndim:
            early = as_matrices(early)
            last = as_matrices(last)
        self.steps["Q"] = np.concatenate([early[: self.horizon - 1], last])

    def limits(self, signal: str) -> tuple[FloatArray, FloatArray]:
        """Return the bounds of a stage variable.

        Parameters
        ----------
        signal
            The stage variable: "u", "du", "x", "y", "g", "gT" or "xT".

        Returns
        -------
        lower, upper
            Each has a row for each step. An infinite entry means that there is no bound.

        Examples
        --------
        >>> pcls.MPCProblem(1, 1, horizon=2, x0=0, u_max=3).limits("u")
        (array([[-inf], [-inf]]), array([[3.], [3.]]))
        """
        shape = (self.horizon, self.sizes[signal])
        lower = np.full(shape, -np.inf)
        upper = np.full(shape, np.inf)
        for name, array in self.steps.items():
            side = lower if name.endswith("min") else upper
            if BOUNDS.get(name) == signal:
                side[:] = array
            elif TERMINAL.get(name) == signal:
                side[-1:] = array
        return lower, upper

    @property
    def state_targets(self) -> FloatArray:
        """The reference of each state in the cost: x_ref, but at T the centre of an LQR cost."""
        if self.terminal is None:
            return self.x_ref
        return np.vstack([self.x_ref[:-1], self.terminal.centre(self.terminal.arguments)])

    @property
    def names(self) -> dict[str, list[str]]:
        """The label of each entry of u, x and y in tables and figures."""
        defaults = {name: [f"{name}{i}" for i in range(self.sizes[name])] for name in "uxy"}
        return defaults | self._names

    @property
    def free_steps(self) -> IntArray:
        """The steps at which the input is free."""
        if self.move_blocks:
            return np.cumsum([0, *self.move_blocks[:-1]])
        return np.arange(self.moves)

    @property
    def fixed_steps(self) -> IntArray:
        """The steps at which the input is held, or is zero."""
        return np.delete(np.arange(self.horizon), self.free_steps)

    @property
    def has_feedthrough(self) -> bool:
        """Whether D is not zero, so that the outputs are those of k = 0..T-1."""
        return "D" in self.steps

    @property
    def has_increments(self) -> bool:
        """Whether the input increments have a weight or a bound, so that u_prev matters."""
        steps = self.steps
        if "R_delta" in steps and steps["R_delta"].any():
            return True
        bounds = ("du_min", "du_max")
        return any(name in steps and np.isfinite(steps[name]).any() for name in bounds)

"""The data of an MPC problem, checked."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from pcls._typing import FloatArray
from pcls.problems import checks, limits, state_space
from pcls.problems.weights import as_matrices, weight

Optional = ArrayLike | None

SIGNALS = {"u": "input", "du": "input", "x": "state", "y": "output"}
"""What can be weighted and bounded at each step, in the order of the rows of ``G z <= g``."""

WEIGHTS = {"R": "u", "R_delta": "du", "Q": "x", "Qy": "y"}
BOUNDS = {f"{signal}_{end}": signal for signal in SIGNALS for end in ("min", "max")}
VECTORS = {"affine": "x", "x_ref": "x", "y_ref": "y", "u_ref": "u"} | BOUNDS
"""The arguments that hold a vector for each step, with its signal."""

ABSENT = {name: -np.inf if name.endswith("min") else np.inf for name in BOUNDS}
_NOT_ARRAYS = ("self", "horizon", "soft", "control_horizon", "input_tail")


class _OverTime:
    """An argument with an entry for every step, written out when it is first read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, data: "MPCData", owner: Any = None) -> FloatArray:
        if data is None:
            return self
        name, steps = self.name, data.steps.get(self.name)
        if steps is None:
            size = data.sizes[(VECTORS | WEIGHTS)[name]]
            steps = np.full((1, size), ABSENT.get(name, 0.0))
        steps = as_matrices(steps) if name in WEIGHTS else steps
        array = vars(data)[name] = checks.over_time(steps, data.horizon)
        return array


class MPCData:
    """The arguments of `MPCProblem`.

    `steps` holds those that were given, with a time axis that is no longer than they need: its
    first entry serves all the early steps. The attributes of the same names have every step.
    """

    A, B, C, affine = _OverTime(), _OverTime(), _OverTime(), _OverTime()
    Q, Qy, R, R_delta = _OverTime(), _OverTime(), _OverTime(), _OverTime()
    x_ref, y_ref, u_ref = _OverTime(), _OverTime(), _OverTime()
    u_min, u_max, du_min, du_max = _OverTime(), _OverTime(), _OverTime(), _OverTime()
    x_min, x_max, y_min, y_max = _OverTime(), _OverTime(), _OverTime(), _OverTime()

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        *,
        horizon: int,
        x0: ArrayLike,
        Q: Optional = None,
        QT: Optional = None,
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
    ) -> None:
        arguments = dict(locals())
        self.horizon = T = checks.count("horizon", horizon)
        given = {
            name: checks.numbers(name, value, unbounded=ABSENT.get(name))
            for name, value in arguments.items()
            if name not in _NOT_ARRAYS and (value is not None or name in ("A", "B", "x0"))
        }
        A, B = state_space.model_matrices(given["A"], given["B"])
        self.nx, self.nu = nx, nu = B.shape[-2:]
        limits.require_solvable(T, nx, nu)
        self.steps = {"A": checks.matrix_steps("A", A, T), "B": checks.matrix_steps("B", B, T)}
        self.steps["C"] = _output_map(given, T, nx)
        self.ny = self.steps["C"].shape[1]
        self.sizes = {"u": nu, "du": nu, "x": nx, "y": self.ny}
        self.x0 = checks.vector("x0", given["x0"], nx, "state")
        self.u_prev = (
            np.zeros(nu) if u_prev is None else checks.vector("u_prev", u_prev, nu, "input")
        )
        self._read_signals(given)
        self.soft = _soft_weights(soft, self.sizes)

        moves = T if control_horizon is None else checks.count("control_horizon", control_horizon)
        if moves > T:
            raise ValueError(
                f"control_horizon is {moves} but the horizon is {T}. "
                "There cannot be more free moves than steps."
            )
        if input_tail not in ("hold", "zero"):
            raise ValueError(f"input_tail must be 'hold' or 'zero', not {input_tail!r}.")
        self.control_horizon, self.input_tail = moves, input_tail
        self._arguments: dict[str, Any] = {
            **given,
            "horizon": T,
            "soft": soft and {name: np.array(soft[name]) for name in soft},
            "control_horizon": control_horizon and moves,
            "input_tail": input_tail,
        }

    def _read_signals(self, given: dict[str, FloatArray]) -> None:
        """Check the weights, references and bounds."""
        steps, T = self.steps, self.horizon
        for name, array in given.items():
            if signal := VECTORS.get(name):
                size, each = self.sizes[signal], SIGNALS[signal]
                steps[name] = checks.vector_steps(name, array, T, size, each)
            elif signal := WEIGHTS.get(name):
                steps[name] = weight(name, array, T, self.sizes[signal], SIGNALS[signal])
        if "QT" in given:
            early = steps.get("Q", np.zeros((1, self.nx)))
            last = weight("QT", given["QT"], 1, self.nx, "state")
            if early.ndim != last.ndim:
                early, last = as_matrices(early), as_matrices(last)
            steps["Q"] = np.concatenate([early[: T - 1], last])
        for signal in SIGNALS:
            if f"{signal}_min" in steps and f"{signal}_max" in steps:
                checks.require_ordered(signal, steps[f"{signal}_min"], steps[f"{signal}_max"])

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
        for name in ("Qy", "y_ref", "y_min", "y_max"):
            if name in given:
                raise ValueError(f"{name} is given but C is not. C defines the outputs y = C x.")
        return np.zeros((1, 0, nx))
    C = checks.matrix_steps("C", given["C"], horizon)
    if C.shape[2] != nx:
        hint = "; is it transposed?" if C.shape[1] == nx else "."
        raise ValueError(
            f"C has {C.shape[2]} columns but A is {nx} x {nx}. "
            f"C needs one column for each state{hint}"
        )
    return C


def _soft_weights(soft: Any, sizes: dict[str, int]) -> dict[str, FloatArray]:
    if soft is not None and not isinstance(soft, Mapping):
        raise ValueError(f"soft must map bounds to weights, as in {{'x': 1e4}}, not be {soft!r}.")
    weights = {}
    for name, value in (soft or {}).items():
        if name not in sizes:
            raise ValueError(f"soft has the key {name!r}. Its keys are {', '.join(sizes)}.")
        label = f"soft[{name!r}]"
        weights[name] = checks.vectors(label, value, 1, sizes[name], name, unbounded=np.inf)[0]
        if (weights[name] <= 0).any():
            raise ValueError(f"{label} must be positive. To drop a bound, leave the bound out.")
    return weights

"""The random MPC problems of Examples V.1 and V.2.

A problem is drawn in two parts, each a dictionary of arguments for `pcls.MPCProblem`:

- The *system* (Example V.1) is the model ``x[k+1] = A x[k] + B u[k]`` with the square roots Rx and
  Ru of the weights. The paper specifies the eigenvalues of A and the entries and rank of the
  weights. The eigenvectors and B are our choices.
- The *task* (Example V.2) is the initial state, the references and the bounds. The paper specifies
  only the bounds.
"""

import math
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

import pcls
from pcls.internal import FloatArray
from pcls_bench.api.settings import Interval, Settings

SYSTEM_COLUMNS = {
    "A": "The state matrix.",
    "B": "The input matrix.",
    "Rx": "The square root of the state weight.",
    "Ru": "The square root of the input weight.",
}
TASK_COLUMNS = {
    "x0": "The initial state.",
    "x_ref": "The state reference.",
    "u_ref": "The input reference.",
    "u_min": "The lower bounds on the inputs.",
    "u_max": "The upper bounds on the inputs.",
    "x_min": "The lower bounds on the states, with -inf where there is none.",
    "x_max": "The upper bounds on the states, with inf where there is none.",
}


class SystemDistribution(Settings):
    """The distribution of a random linear system and its weights."""

    nx: PositiveInt = Field(description="number of states")
    nu: PositiveInt = Field(description="number of inputs")
    stable_eigenvalues: Interval = Field(
        description="interval from which a stable system's eigenvalues are drawn uniformly"
    )
    unstable_eigenvalues: Interval = Field(
        description="interval from which an unstable system's eigenvalues are drawn uniformly"
    )
    form: Literal["gaussian", "companion", "triangular"] = Field(
        "gaussian", description="form of A; the paper specifies only its eigenvalues"
    )
    eigenvector_condition: float | None = Field(
        ge=1,
        description="condition number of the eigenvector matrix; with null it is a Gaussian "
        "matrix as drawn",
    )
    input_scale: PositiveFloat = Field(description="standard deviation of the entries of B")
    weight_entries: Interval = Field(
        description="interval from which the weights' non-zero entries are drawn uniformly"
    )
    weight_shape: Literal["diagonal", "dense"] = Field(
        description="whether the weight matrices are diagonal, or their non-zero rows are dense"
    )
    weight_rank: PositiveInt | None = Field(
        description="rank of the state weight; with null it is drawn from the ranks that the "
        "paper allows"
    )

    def draw(self, rng: np.random.Generator, stability: str) -> dict[str, FloatArray]:
        """Draw A, B, Rx and Ru for a system whose `stability` is "stable" or "unstable".

        Each quantity takes the same random numbers whatever the other settings are (common random
        numbers), so two readings differ only in what their choices change.
        """
        nx = self.nx
        intervals = {"stable": self.stable_eigenvalues, "unstable": self.unstable_eigenvalues}
        eigenvalues = rng.uniform(*intervals[stability], nx)

        V = rng.normal(size=(nx, nx))
        if self.eigenvector_condition is not None:
            left, _, right = np.linalg.svd(V)
            singular_values = np.geomspace(1, self.eigenvector_condition, nx)
            V = (left * singular_values) @ right

        A = self._state_matrix(eigenvalues, V)
        B = self.input_scale * rng.normal(size=(nx, self.nu))
        Rx, Ru = self._draw_weights(rng)
        return {"A": A, "B": B, "Rx": Rx, "Ru": Ru}

    def _state_matrix(self, eigenvalues: FloatArray, V: FloatArray) -> FloatArray:
        """Build A from its eigenvalues. V supplies the eigenvectors, or the upper triangle."""
        if self.form == "companion":
            # The characteristic polynomial from its constant term up, without the leading 1.
            coefficients = np.poly(eigenvalues)[:0:-1]
            shift = np.eye(self.nx)[1:]
            return np.vstack([shift, -coefficients])
        if self.form == "triangular":
            return np.diag(eigenvalues) + np.triu(V, 1)
        return (V * eigenvalues) @ np.linalg.inv(V)

    def _draw_weights(self, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """Draw Ru with full rank, and Rx with its rank lowered by zeroing random rows."""
        nx = self.nx
        Rx = rng.uniform(*self.weight_entries, (nx, nx))
        Ru = rng.uniform(*self.weight_entries, (self.nu, self.nu))
        if self.weight_shape == "diagonal":
            Rx = np.diag(Rx.diagonal())
            Ru = np.diag(Ru.diagonal())

        # The paper requires a cost matrix of rank at least T nx / 3 + T nu, and the same weights
        # at every step. A rank is drawn even if it is fixed, to keep the random numbers in step.
        drawn_rank = rng.integers(math.ceil(nx / 3), nx + 1)
        rank = drawn_rank if self.weight_rank is None else self.weight_rank
        zero_rows = rng.permutation(nx)[rank:]
        Rx[zero_rows] = 0
        return Rx, Ru

    def draw_time_varying(
        self, system: Mapping[str, FloatArray], rng: np.random.Generator, horizon: int
    ) -> dict[str, FloatArray]:
        """Return A and B for each step of a time-varying model whose first step is `system`.

        The later steps get new stable eigenvalues and a new B. All steps share their eigenvectors,
        which keeps the time-varying model stable.
        """
        later_steps = horizon - 1
        V = np.linalg.eig(system["A"]).eigenvectors
        eigenvalues = rng.uniform(*self.stable_eigenvalues, (later_steps, 1, self.nx))
        A = (V * eigenvalues) @ np.linalg.inv(V)
        B = self.input_scale * rng.normal(size=(later_steps, self.nx, self.nu))
        return {
            "A": np.vstack([system["A"][None], A.real]),
            "B": np.vstack([system["B"][None], B]),
        }


class TaskDistribution(Settings):
    """The distribution of the initial state, the references and the bounds."""

    delta: PositiveFloat = Field(description="scale of the bounds, the paper's delta")
    state_scale: NonNegativeFloat = Field(
        description="standard deviation of the entries of the initial state"
    )
    reference_scale: NonNegativeFloat = Field(
        description="standard deviation of the entries of the references"
    )

    def draw(self, rng: np.random.Generator, nx: int, nu: int) -> dict[str, FloatArray]:
        """Draw a task. Every input has both bounds, and a random subset of state bounds applies."""
        delta = self.delta
        u_min = rng.uniform(-delta, delta, nu)
        x_min = rng.uniform(-delta, delta, nx)
        u_max = u_min + rng.uniform(0, delta, nu)

        # The paper's m_x: how many of the 2 nx possible state bounds are imposed.
        state_bound_count = rng.integers(nx // 2, 4 * nx // 3 + 1)
        imposed = rng.permutation(2 * nx) < state_bound_count
        has_min, has_max = imposed.reshape(2, nx)

        max_above_min = x_min + rng.uniform(0, delta, nx)
        max_without_min = rng.uniform(-delta, delta, nx)
        x_max = np.where(has_min, max_above_min, max_without_min)

        return {
            "x0": self.state_scale * rng.normal(size=nx),
            "x_ref": self.reference_scale * rng.normal(size=nx),
            "u_ref": self.reference_scale * rng.normal(size=nu),
            "u_min": u_min,
            "u_max": u_max,
            "x_min": np.where(has_min, x_min, -np.inf),
            "x_max": np.where(has_max, x_max, np.inf),
        }


def mpc_problem(data: Mapping[str, Any], horizon: int) -> pcls.MPCProblem:
    """Build the MPC problem from a drawn system and task, or from a table row that holds them.

    Without a task, the problem has no bounds and starts from the origin.
    """
    arguments = {name: data[name] for name in SYSTEM_COLUMNS | TASK_COLUMNS if name in data}
    nx = np.shape(data["A"])[-1]
    arguments.setdefault("x0", np.zeros(nx))
    return pcls.MPCProblem.from_square_roots(horizon=horizon, **arguments)


def has_unreachable_state_bound(data: Mapping[str, FloatArray], horizon: int) -> bool:
    """Check whether some state bound, taken alone, cannot be met by any input within its bounds.

    At each step, the interval hull of the reachable set is compared with the state bounds. This is
    a sufficient condition for infeasibility, and it rejects most random problems without a solve.
    """
    A = data["A"]
    B = data["B"]
    input_centre = (data["u_max"] + data["u_min"]) / 2
    input_radius = (data["u_max"] - data["u_min"]) / 2

    state_centre = data["x0"]
    state_radius = np.zeros(len(A))
    impulse_response = B
    for _ in range(horizon):
        state_centre = A @ state_centre + B @ input_centre
        state_radius = state_radius + np.abs(impulse_response) @ input_radius
        always_below = state_centre + state_radius < data["x_min"]
        always_above = state_centre - state_radius > data["x_max"]
        if (always_below | always_above).any():
            return True
        impulse_response = A @ impulse_response
    return False

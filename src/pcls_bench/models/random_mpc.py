"""The random systems, weights and bounds of the paper's two examples on condensing."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

import pcls
from pcls.internal import FloatArray
from pcls_bench.api.settings import Interval, Settings

SYSTEM_COLUMNS = {
    "A": "state matrix",
    "B": "input matrix",
    "Rx": "square root of the state weight",
    "Ru": "square root of the input weight",
}
TASK_COLUMNS = {
    "x0": "initial state",
    "x_ref": "state reference",
    "u_ref": "input reference",
    "u_min": "lower bounds on the inputs",
    "u_max": "upper bounds on the inputs",
    "x_min": "lower bounds on the states; -inf for none",
    "x_max": "upper bounds on the states; inf for none",
}


class SystemLaw(Settings):
    """How a system and its weights are drawn."""

    nx: PositiveInt = Field(description="states")
    nu: PositiveInt = Field(description="inputs")
    stable_eigenvalues: Interval = Field(description="uniform range for stable systems")
    unstable_eigenvalues: Interval = Field(description="uniform range for unstable systems")
    form: Literal["gaussian", "companion", "triangular"] = Field(
        "gaussian", description="of A, whose eigenvalues alone the paper fixes"
    )
    eigenvector_condition: float | None = Field(
        ge=1, description="condition number of the eigenvectors; null leaves a Gaussian matrix"
    )
    input_scale: PositiveFloat = Field(description="standard deviation of the entries of B")
    weight_entries: Interval = Field(description="uniform range of the weights' non-zero entries")
    weight_shape: Literal["diagonal", "dense"] = Field(
        description="whether a weight's non-zero rows have one entry or are full"
    )
    weight_rank: PositiveInt | None = Field(
        description="rank of the state weight; null draws it from the ranks that the paper allows"
    )

    def draw(self, rng: np.random.Generator, stability: str) -> dict[str, FloatArray]:
        """Draw A, B and the weights. Every law uses the same random numbers for the same things."""
        nx = self.nx
        nu = self.nu
        ranges = {"stable": self.stable_eigenvalues, "unstable": self.unstable_eigenvalues}
        eigenvalues = rng.uniform(*ranges[stability], nx)
        V = rng.normal(size=(nx, nx))
        if self.eigenvector_condition is not None:
            left, _, right = np.linalg.svd(V)
            V = left * np.geomspace(1, self.eigenvector_condition, nx) @ right
        B = self.input_scale * rng.normal(size=(nx, nu))
        Rx, Ru = (rng.uniform(*self.weight_entries, (size, size)) for size in (nx, nu))
        if self.weight_shape == "diagonal":
            Rx = np.diag(Rx.diagonal())
            Ru = np.diag(Ru.diagonal())
        # The paper wants rank(A) >= T nx / 3 + T nu, and weights that are the same at every step.
        drawn_rank = rng.integers(-(-nx // 3), nx + 1)
        Rx[rng.permutation(nx)[self.weight_rank or drawn_rank :]] = 0
        if self.form == "companion":
            A = np.vstack([np.eye(nx)[1:], -np.poly(eigenvalues)[:0:-1]])
        elif self.form == "triangular":
            A = np.diag(eigenvalues) + np.triu(V, 1)
        else:
            A = V * eigenvalues @ np.linalg.inv(V)
        return {"A": A, "B": B, "Rx": Rx, "Ru": Ru}

    def vary(
        self, drawn: Mapping[str, FloatArray], rng: np.random.Generator, horizon: int
    ) -> dict[str, FloatArray]:
        """Draw eigenvalues and B anew at each later step. Common eigenvectors keep it stable."""
        V = np.linalg.eig(drawn["A"]).eigenvectors
        later = horizon - 1
        A = V * rng.uniform(*self.stable_eigenvalues, (later, 1, self.nx)) @ np.linalg.inv(V)
        B = self.input_scale * rng.normal(size=(later, self.nx, self.nu))
        return {"A": np.vstack([drawn["A"][None], A.real]), "B": np.vstack([drawn["B"][None], B])}


class TaskLaw(Settings):
    """How the initial state, the references and the bounds are drawn."""

    delta: PositiveFloat = Field(description="the paper's scale of the bounds")
    state_scale: NonNegativeFloat = Field(description="standard deviation of the entries of x0")
    reference_scale: NonNegativeFloat = Field(description="standard deviation of the references")

    def draw(self, rng: np.random.Generator, nx: int, nu: int) -> dict[str, FloatArray]:
        """Bound every input on both sides, and the states on a random choice of sides."""
        u_min, x_min = (rng.uniform(-self.delta, self.delta, size) for size in (nu, nx))
        u_max = u_min + rng.uniform(0, self.delta, nu)
        sides = rng.integers(nx // 2, 4 * nx // 3 + 1)
        has_min, has_max = (rng.permutation(2 * nx) < sides).reshape(2, nx)
        above_min = x_min + rng.uniform(0, self.delta, nx)
        x_max = np.where(has_min, above_min, rng.uniform(-self.delta, self.delta, nx))
        return {
            "x0": self.state_scale * rng.normal(size=nx),
            "x_ref": self.reference_scale * rng.normal(size=nx),
            "u_ref": self.reference_scale * rng.normal(size=nu),
            "u_min": u_min,
            "u_max": u_max,
            "x_min": np.where(has_min, x_min, -np.inf),
            "x_max": np.where(has_max, x_max, np.inf),
        }


def mpc_problem(drawn: Mapping[str, Any], horizon: int) -> pcls.MPCProblem:
    """Build the problem for what was drawn, or for a table's row that holds it."""
    arguments = {name: drawn[name] for name in SYSTEM_COLUMNS | TASK_COLUMNS if name in drawn}
    arguments.setdefault("x0", np.zeros(np.shape(drawn["A"])[-1]))
    return pcls.MPCProblem.from_square_roots(horizon=horizon, **arguments)


def out_of_reach(drawn: Mapping[str, FloatArray], horizon: int) -> bool:
    """Say whether some single state bound cannot be met. It spares most draws a full solve."""
    A = drawn["A"]
    B = drawn["B"]
    middle = (drawn["u_max"] + drawn["u_min"]) / 2
    radius = (drawn["u_max"] - drawn["u_min"]) / 2
    centre = drawn["x0"]
    spread = np.zeros(len(A))
    response = B
    for _ in range(horizon):
        centre = A @ centre + B @ middle
        spread = spread + np.abs(response) @ radius
        if ((centre + spread < drawn["x_min"]) | (centre - spread > drawn["x_max"])).any():
            return True
        response = A @ response
    return False

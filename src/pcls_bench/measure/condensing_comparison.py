"""Which condensing is safe for a plant: conditioning, rounding errors and time over horizons."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

import pcls
from pcls.internal import FloatArray, mpc_data, require_solvable, solve_condensed
from pcls_bench import plotting
from pcls_bench.measure import timing
from pcls_bench.measure.metrics import hessian_condition, relative_error
from pcls_bench.store.parquet import Row

SAFE = {"float32": 1e-3, "float64": 1e-7}
"""The largest relative error of the plan that counts as safe."""

LARGEST_CUBIC = 3000
"""Beyond this many variables z, a full QR takes too long to be worth comparing."""

COLUMNS = {
    "horizon": "prediction horizon T [steps]",
    "method": "condensing method",
    "condition": "condition number of A_r' A_r",
    "float32_error": "relative error of the plan z when condensing in float32 and solving exactly",
    "float64_error": "the same in float64",
    "seconds": "time to get A_r, b_r, G_r and g_r in float64 [s]",
}
_BOUNDS = [*mpc_data.BOUNDS, *mpc_data.TERMINAL, "Gx", "Gu", "GT"]


def with_horizon(problem: pcls.MPCProblem, horizon: int) -> pcls.MPCProblem:
    """Cut the problem short, or let what varies over time, and the last move block, go on."""
    require_solvable(horizon, problem.nx, problem.nu)
    steps = np.minimum(np.arange(horizon), problem.horizon - 1)
    varying = [name for name, array in problem.steps.items() if len(array) > 1]
    changes: dict[str, Any] = {name: getattr(problem, name)[steps] for name in varying}
    if "Q" in changes:
        changes["Q"][:-1] = problem.Q[np.minimum(steps[:-1], max(problem.horizon - 2, 0))]
        changes["QT"] = "lqr" if problem.has_riccati_weight else problem.Q[-1]
    if problem.move_blocks:
        changes["move_blocks"] = np.diff(
            [*problem.free_steps[problem.free_steps < horizon], horizon]
        )
    moves = min(problem.moves, horizon) if problem.control_horizon < problem.horizon else None
    return problem.replace(**changes, horizon=horizon, control_horizon=moves)


def informative(problem: pcls.MPCProblem) -> tuple[pcls.MPCProblem, FloatArray, str]:
    """Give a problem whose plan can show an error, with that plan and what had to be changed."""
    solution = pcls.solve(problem)
    notes = []
    if solution.status == "infeasible":
        problem = problem.replace(**dict.fromkeys(_BOUNDS))
        solution = pcls.solve(problem)
        notes = ["it is infeasible, so its bounds were left out"]
    if solution.z is not None and not solution.z.any():
        problem = problem.replace(x0=np.ones(problem.nx), **dict.fromkeys(_BOUNDS))
        solution = pcls.solve(problem)
        notes = ["its plan is zero, so x0 = 1 was used, unbounded"]
    if solution.z is None:
        raise ValueError(
            f"At horizon {problem.horizon} there is no reference plan: {solution.message}"
        )
    return problem, solution.z, "; ".join(notes)


def plan_error(problem: pcls.MPCProblem, method: str, dtype: str, exact: FloatArray) -> float:
    """Give the error of the unchecked plan, so that a bad one shows how bad it is."""
    outcome = solve_condensed(pcls.condense(problem, method, dtype))
    return (
        relative_error(outcome.point[: len(exact)], exact)
        if outcome.status == "optimal"
        else np.nan
    )


def compare(problem: pcls.MPCProblem, exact: FloatArray, methods: Sequence[str]) -> Iterator[Row]:
    """Give a row for each method, against the `exact` plan."""

    def condense(method: str) -> object:
        return pcls.condense(problem, method).stacked

    with np.errstate(all="ignore"):
        rows = [
            {
                "horizon": problem.horizon,
                "method": method,
                "condition": hessian_condition(pcls.condense(problem, method)),
                **{f"{dtype}_error": plan_error(problem, method, dtype, exact) for dtype in SAFE},
            }
            for method in methods
        ]
        times = timing.shortest({method: partial(condense, method) for method in methods}, 0.02)
    return (row | {"seconds": times[str(row["method"])]} for row in rows)


def recommend(table: plotting.Frame) -> list[str]:
    """Name, for each precision, the fastest method that is safe at every horizon tried.

    Besides a small error that takes a Hessian which the precision can factorize, or at least one
    that is about as good as any method's.
    """
    horizon = table["horizon"].max()
    longest = table[table["horizon"] == horizon].set_index("method")["seconds"]
    lines = []
    for dtype, limit in SAFE.items():
        best = table.groupby("horizon")["condition"].transform("min")
        factorizable = table["condition"] <= np.maximum(1 / float(np.finfo(dtype).eps), 10 * best)
        passed = (table[f"{dtype}_error"] <= limit) & factorizable
        unsafe = table[~passed].groupby("method")["horizon"].min()
        safe = longest.drop(unsafe.index, errors="ignore")
        if len(safe):
            line = f"In {dtype}, use {safe.idxmin()}: it is the fastest at T = {horizon} "
            line += f"of those with an error below {limit:g} and a usable Hessian "
            line += f"({', '.join(safe.index)})."
        else:
            line = f"In {dtype}, no method keeps a usable Hessian and an error below {limit:g}."
        failures = ", ".join(f"{method} at T = {T}" for method, T in unsafe.items())
        lines.append(line + (f" First unsafe: {failures}." if failures else ""))
    if (table.groupby("horizon")["condition"].min() > 1e24).any():
        lines.append(
            "The cost leaves some inputs undetermined, so plans can differ without being wrong. "
            "Add a small weight R or R_delta."
        )
    return lines


def draw(panels: Sequence[plotting.Axes], table: plotting.Frame) -> None:
    """Draw condition number, float32 error and time. Runs that failed are crosses at the top."""
    labels = {
        "condition": r"$\kappa(A_r' A_r)$",
        "float32_error": "float32 error",
        "seconds": "time [s]",
    }
    for axes, (column, label) in zip(panels, labels.items(), strict=True):
        for order, (method, rows) in enumerate(table.groupby("method", sort=False)):
            style = plotting.look(method)
            values = rows[column].astype(float).clip(lower=1e-12)
            axes.plot(rows["horizon"], values, **style.line)
            plotting.mark_failures(axes, rows.loc[~np.isfinite(values), "horizon"], style, order)
        axes.set(xscale="log", yscale="log", ylabel=label, xlabel="horizon $T$ [steps]")
        plotting.tick_at(axes, table["horizon"])
    panels[1].axhline(SAFE["float32"], color="0.4", linestyle=":", linewidth=1)

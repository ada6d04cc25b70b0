"""Conditioning, rounding error and time of the condensing methods on one plant.

This repeats the comparisons of the paper's Examples V.1 and V.2 on a given MPC problem, at several
horizons, and recommends a method for each precision. It serves ``pcls compare`` and the study
`plants`.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

import pcls
from pcls.internal import FloatArray, mpc_data, require_solvable, solve_condensed
from pcls_bench import plotting
from pcls_bench.measure import timing
from pcls_bench.measure.metrics import hessian_condition, relative_error
from pcls_bench.store.parquet import Row

SAFE_ERROR = {"float32": 1e-3, "float64": 1e-7}
"""For each precision, the largest relative error of the trajectory that counts as safe."""

MAX_VARIABLES_OF_FULL_QR = 3000
"""Beyond this length of z, a full QR factorization takes too long to be worth comparing."""

_SINGULAR_CONDITION = 1e24
"""If every method's condition number exceeds this at some horizon, the cost counts as singular."""

_TIMING_SECONDS = 0.02
_MIN_DRAWN_VALUE = 1e-12
_CONSTRAINT_ARGUMENTS = [*mpc_data.BOUNDS, *mpc_data.TERMINAL, "Gx", "Gu", "GT"]

COLUMNS = {
    "horizon": "prediction horizon T [steps]",
    "method": "condensing method",
    "condition": "condition number of the Hessian A_r' A_r",
    "float32_error": "relative error of z when condensing in float32 and solving exactly",
    "float64_error": "relative error of z when condensing in float64 and solving exactly",
    "seconds": "time to compute A_r, b_r, G_r and g_r in float64 [s]",
}


def with_horizon(problem: pcls.MPCProblem, horizon: int) -> pcls.MPCProblem:
    """Return the problem at another prediction horizon.

    For a longer horizon, time-varying data repeat their last value and the last move block grows.
    The terminal weight stays at the last step.
    """
    require_solvable(horizon, problem.nx, problem.nu)
    steps = np.minimum(np.arange(horizon), problem.horizon - 1)
    time_varying = [name for name, array in problem.steps.items() if len(array) > 1]
    changes: dict[str, Any] = {name: getattr(problem, name)[steps] for name in time_varying}

    if "Q" in changes:
        last_running_step = max(problem.horizon - 2, 0)
        changes["Q"][:-1] = problem.Q[np.minimum(steps[:-1], last_running_step)]
        changes["QT"] = "lqr" if problem.has_riccati_weight else problem.Q[-1]
    if problem.move_blocks:
        block_starts = problem.free_steps[problem.free_steps < horizon]
        changes["move_blocks"] = np.diff([*block_starts, horizon])

    control_horizon = None
    if problem.control_horizon < problem.horizon:
        control_horizon = min(problem.moves, horizon)
    return problem.replace(**changes, horizon=horizon, control_horizon=control_horizon)


def with_nonzero_optimizer(problem: pcls.MPCProblem) -> tuple[pcls.MPCProblem, FloatArray, str]:
    """Change a problem, if necessary, so that it has the nonzero optimizer that an error needs.

    Returns the problem, its optimizer, and a clause that says what was changed, or "".
    """
    no_constraints = dict.fromkeys(_CONSTRAINT_ARGUMENTS)
    solution = pcls.solve(problem)
    note = ""
    if solution.status == "infeasible":
        problem = problem.replace(**no_constraints)
        solution = pcls.solve(problem)
        note = "the problem is infeasible, so its constraints were left out"
    if solution.z is not None and not solution.z.any():
        problem = problem.replace(x0=np.ones(problem.nx), **no_constraints)
        solution = pcls.solve(problem)
        note = "the optimal trajectory is zero, so x0 = 1 was used, without constraints"

    if solution.z is None:
        raise ValueError(
            f"At horizon {problem.horizon} there is no reference solution: {solution.message}"
        )
    return problem, solution.z, note


def trajectory_error(problem: pcls.MPCProblem, method: str, dtype: str, exact: FloatArray) -> float:
    """Return the relative error of z after condensing in `dtype`, or NaN if the solve fails.

    The KKT check is skipped, so that a bad answer shows how bad it is.
    """
    result = solve_condensed(pcls.condense(problem, method, dtype))
    if result.status != "optimal":
        return np.nan
    return relative_error(result.point[: len(exact)], exact)


def compare(problem: pcls.MPCProblem, exact: FloatArray, methods: Sequence[str]) -> list[Row]:
    """Return one record for each condensing method, with errors against the optimizer `exact`."""

    def condense(method: str) -> object:
        return pcls.condense(problem, method).stacked

    records = []
    with np.errstate(all="ignore"):
        for method in methods:
            record: Row = {"horizon": problem.horizon, "method": method}
            record["condition"] = hessian_condition(pcls.condense(problem, method))
            for dtype in SAFE_ERROR:
                record[f"{dtype}_error"] = trajectory_error(problem, method, dtype, exact)
            records.append(record)

        calls = {method: partial(condense, method) for method in methods}
        times = timing.shortest(calls, _TIMING_SECONDS)
    return [record | {"seconds": times[record["method"]]} for record in records]


def recommend(table: plotting.Frame) -> list[str]:
    """Return a recommendation for each precision, and a warning if the cost is singular."""
    lines = [_recommend_for(table, dtype) for dtype in SAFE_ERROR]
    if (table.groupby("horizon")["condition"].min() > _SINGULAR_CONDITION).any():
        lines.append(
            "The cost leaves some inputs undetermined, so trajectories can differ without being "
            "wrong. Add a small weight R or R_delta."
        )
    return lines


def _recommend_for(table: plotting.Frame, dtype: str) -> str:
    """Name the fastest method that is safe in this precision at every horizon of the table.

    Times are compared at the longest horizon. A safe method has an error of at most `SAFE_ERROR`,
    and a usable Hessian: its condition number is at most 1 / eps in this precision, or at most 10
    times the best method's at the same horizon.
    """
    max_error = SAFE_ERROR[dtype]
    best_condition = table.groupby("horizon")["condition"].transform("min")
    max_condition = np.maximum(1 / float(np.finfo(dtype).eps), 10 * best_condition)
    is_safe = (table[f"{dtype}_error"] <= max_error) & (table["condition"] <= max_condition)
    first_unsafe_horizons = table[~is_safe].groupby("method")["horizon"].min()

    horizon = table["horizon"].max()
    times = table[table["horizon"] == horizon].set_index("method")["seconds"]
    safe_times = times.drop(first_unsafe_horizons.index, errors="ignore")
    if len(safe_times):
        text = (
            f"In {dtype}, use {safe_times.idxmin()}: it is the fastest at T = {horizon} of the "
            f"methods with an error below {max_error:g} and a usable Hessian "
            f"({', '.join(safe_times.index)})."
        )
    else:
        text = f"In {dtype}, no method keeps a usable Hessian and an error below {max_error:g}."

    if len(first_unsafe_horizons):
        unsafe = ", ".join(f"{method} at T = {T}" for method, T in first_unsafe_horizons.items())
        text += f" These methods become unsafe: {unsafe}."
    return text


def draw(panels: Sequence[plotting.Axes], table: plotting.Frame) -> None:
    """Plot condition number, float32 error and time. A failure is a cross at the top."""
    labels = {
        "condition": r"$\kappa(A_r' A_r)$",
        "float32_error": "float32 error",
        "seconds": "time [s]",
    }
    for axes, (column, label) in zip(panels, labels.items(), strict=True):
        for order, (method, records) in enumerate(table.groupby("method", sort=False)):
            style = plotting.look(method)
            values = records[column].astype(float).clip(lower=_MIN_DRAWN_VALUE)
            axes.plot(records["horizon"], values, **style.line)
            plotting.mark_failures(axes, records.loc[~np.isfinite(values), "horizon"], style, order)
        axes.set(xscale="log", yscale="log", ylabel=label, xlabel="horizon $T$ [steps]")
        plotting.tick_at(axes, table["horizon"])
    panels[1].axhline(SAFE_ERROR["float32"], color="0.4", linestyle=":", linewidth=1)

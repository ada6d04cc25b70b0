"""Time and memory of condensing against the horizon, beside LAPACK and HPIPM.

Each method computes the basis, the offset and the Hessian. The "floor" only allocates and writes
arrays of their sizes, which no method can beat. This study is an addition to the paper.
"""

import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
from pydantic import Field, PositiveFloat, PositiveInt

import pcls
from pcls.internal import FloatArray
from pcls_bench import plotting
from pcls_bench.adapters import hpipm
from pcls_bench.api.case import Case
from pcls_bench.api.outputs import Plot, Table
from pcls_bench.api.registry import Methods
from pcls_bench.api.settings import Counts, Settings
from pcls_bench.api.study import Grid, Study
from pcls_bench.measure import timing
from pcls_bench.measure.metrics import relative_error
from pcls_bench.plotting.frames import select
from pcls_bench.store.parquet import Row
from pcls_bench.store.results import Results

QUADRATIC_METHODS = ("standard", "lq", "qr_sweep", "floor")
"""These take O(T^2) time and run at every size. All others are assumed to take O(T^3)."""


class Options(Settings):
    sizes: list[tuple[PositiveInt, PositiveInt]] = Field(description="pairs of nx and nu")
    horizons: Counts = Field(description="prediction horizons")
    methods: Methods
    fit_from: PositiveInt = Field(
        description="the shortest horizon that the exponents are fitted to"
    )
    seconds: PositiveFloat = Field(description="roughly how long each method is repeated [s]")
    largest_cubic: PositiveInt = Field(description="O(T^3) methods run up to this length of z")
    peer: str | None = Field(
        default_factory=hpipm.version,
        description="version of the HPIPM wheel, detected automatically; null leaves HPIPM out",
    )


def grid(options: Options) -> Grid:
    """Return a case for each size and horizon."""
    return {"size": [f"({nx}, {nu})" for nx, nu in options.sizes], "horizon": options.horizons}


def varying_problem(rng: np.random.Generator, nx: int, nu: int, horizon: int) -> pcls.MPCProblem:
    """Draw a time-varying model with dense weights, so that no method can exploit structure.

    The state matrices are orthogonal, so responses neither overflow nor decay to subnormal numbers.
    """
    return pcls.MPCProblem.from_square_roots(
        np.linalg.qr(rng.normal(size=(horizon, nx, nx))).Q,
        rng.normal(size=(horizon, nx, nu)),
        Rx=np.eye(nx) + 0.1 * rng.normal(size=(nx, nx)),
        Ru=np.eye(nu) + 0.1 * rng.normal(size=(nu, nu)),
        affine=rng.normal(size=(horizon, nx)),
        x0=rng.normal(size=nx),
        horizon=horizon,
    )


def problem(options: Options, case: Case) -> pcls.MPCProblem:
    """Draw the problem of a case."""
    size_labels = list(grid(options)["size"])
    nx, nu = options.sizes[size_labels.index(case["size"])]
    return varying_problem(case.rng, nx, nu, case["horizon"])


def condense_fully(mpc: pcls.MPCProblem, method: str) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the basis, the offset and the Hessian, some of which are computed only on access."""
    condensed = pcls.condense(mpc, method)
    return condensed.basis, condensed.offset, condensed.hessian


def write_outputs(mpc: pcls.MPCProblem) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Allocate and write arrays of the sizes of the basis, the offset and the Hessian."""
    rows = mpc.horizon * (mpc.nx + mpc.nu)
    columns = mpc.horizon * mpc.nu
    outputs = (np.empty((rows, columns)), np.empty(rows), np.empty((columns, columns)))
    for output in outputs:
        output.view(np.uint8).fill(0)  # Filling bytes uses memset.
    return outputs


def peak_bytes(work: Callable[[], Any]) -> int:
    """Return the peak memory of a call. NumPy and Numba both report theirs to tracemalloc."""
    tracemalloc.start()
    try:
        work()
        _, peak = tracemalloc.get_traced_memory()
        return peak
    finally:
        tracemalloc.stop()


def residual(mpc: pcls.MPCProblem, method: str, result: Any, probe: FloatArray) -> float:
    """Return the error of a method's result along the random direction `probe`.

    The basis must lie in the null space of C, and the Hessian must equal ``basis' A' A basis``.
    """
    A = mpc.stacked.A
    C = mpc.stacked.C
    if method == "lapack":
        Q, _ = result
        null_space = Q[:, C.shape[0] :]
        return float(np.abs(C @ (null_space @ probe)).max())

    basis, _, hessian = result
    z = basis @ probe
    basis_error = float(np.abs(C @ z).max() / np.abs(z).max())
    hessian_error = relative_error(hessian @ probe, (A @ z) @ A @ basis)
    return max(basis_error, hessian_error)


def checked_hpipm_condenser(
    mpc: pcls.MPCProblem, probe: FloatArray
) -> tuple[hpipm.Condenser, float]:
    """Return HPIPM's condenser, and its Hessian's relative difference from ours along `probe`."""
    expected = pcls.condense(mpc, "standard").hessian @ probe
    condenser = hpipm.Condenser(mpc)
    return condenser, relative_error(condenser.condense().hessian @ probe, expected)


def timed_calls(options: Options, mpc: pcls.MPCProblem) -> dict[str, Callable[[], Any]]:
    """Return the call of each method that runs at this size, except for HPIPM."""
    calls: dict[str, Callable[[], Any]] = {
        method: partial(condense_fully, mpc, method) for method in options.methods
    }
    calls["floor"] = partial(write_outputs, mpc)
    if mpc.horizon * (mpc.nx + mpc.nu) > options.largest_cubic:
        return {name: call for name, call in calls.items() if name in QUADRATIC_METHODS}

    calls["lapack"] = partial(scipy.linalg.qr, mpc.stacked.C.toarray().T, check_finite=False)
    return calls


def measure(options: Options, case: Case) -> Iterator[Row]:
    """Yield each method's residual, peak memory and time for one size and horizon."""
    mpc = problem(options, case)
    probe = case.rng.normal(size=mpc.horizon * mpc.nu)
    calls = timed_calls(options, mpc)

    records: dict[str, Row] = {
        name: {"method": name, "status": "too large"} for name in [*options.methods, "lapack"]
    }
    for name, call in calls.items():
        records[name] = {"method": name, "status": "measured"}
        if name != "floor":
            records[name]["residual"] = residual(mpc, name, call(), probe)
        records[name]["peak_memory"] = peak_bytes(call)

    if options.peer is None:
        records["hpipm"] = {"method": "hpipm", "status": "missing"}
    else:
        condenser, difference = checked_hpipm_condenser(mpc, probe)
        calls["hpipm"] = condenser.condense
        records["hpipm"] = {
            "method": "hpipm",
            "status": "measured",
            "peak_memory": condenser.bytes,
            "residual": difference,
        }

    for name, seconds in timing.shortest(calls, options.seconds).items():
        records[name]["seconds"] = seconds
    yield from records.values()


def fitted_exponent(records: plotting.Frame, column: str, min_horizon: int) -> float:
    """Return the exponent p of the fit ``column ~ T^p``, or NaN with fewer than two horizons."""
    records = records[records["horizon"] >= min_horizon].dropna(subset=column)
    if len(records) < 2:
        return np.nan
    exponent, _ = np.polyfit(np.log(records["horizon"]), np.log(records[column].astype(float)), 1)
    return float(exponent)


def against_horizon(figure: plotting.Figure, results: Results) -> None:
    """Plot time and peak memory against the horizon, with a column of panels for each size."""
    table = results["scaling"]
    options = results.settings("scaling")
    sizes = select(table, status="measured").groupby("size", sort=False)
    panels = figure.subplots(2, table["size"].nunique(), sharex=True, squeeze=False)
    for (top, bottom), (size, records) in zip(panels.T, sizes, strict=False):
        _draw_panel(top, records, options, "seconds", unit=1e-3)
        _draw_panel(bottom, records, options, "peak_memory", unit=1e6)
        top.set_title(f"$(n_x, n_u)$ = {size}")
        bottom.set_xlabel("prediction horizon $T$ [steps]")
    panels[0, 0].set_ylabel("time [ms]")
    panels[1, 0].set_ylabel("peak memory [MB]")

    notes = [
        f"largest residual {table['residual'].max():.0e}",
        f"{table['error'].notna().sum()} cases failed",
        f"{(table['status'] == 'too large').sum()} cubic runs left out as too large",
    ]
    if options.peer is None:
        notes.append("HPIPM is missing: install the extra 'hpipm'")
    figure.supxlabel("; ".join(notes), size=7.5, x=0.99, ha="right")


def _draw_panel(
    axes: plotting.Axes, records: plotting.Frame, options: Any, column: str, unit: float
) -> None:
    """Plot one column for each method, with the fitted exponent in the legend."""
    for method, series in records.groupby("method", sort=False):
        style = plotting.look(method).line
        exponent = fitted_exponent(series, column, options.fit_from)
        if np.isfinite(exponent):
            style["label"] += f": $T^{{{exponent:.2f}}}$"
        axes.loglog(series["horizon"], series[column] / unit, **style)

    axes.legend(fontsize=6.5, loc="lower right")
    axes.set_ylim(bottom=records[column].min() / unit / 30)  # This leaves space for the legend.
    plotting.tick_at(axes, options.horizons)


def ratios(results: Results) -> plotting.Frame:
    """Return the printed table of each method's time as a multiple of HPIPM's."""
    table = results["scaling"].dropna(subset="method")
    times = table.pivot_table("seconds", ["size", "horizon"], "method", sort=False, dropna=False)
    hpipm_times = times.get("hpipm", np.nan * times["floor"])

    cells = times.div(hpipm_times, axis=0).drop(columns="hpipm", errors="ignore")
    cells = cells.map(lambda ratio: f"{ratio:.3g}" if np.isfinite(ratio) else "")
    cells = cells.rename(columns=lambda method: plotting.look(method).label)
    milliseconds = hpipm_times.map(lambda t: f"{1e3 * t:.3g}" if t > 0 else "missing")
    cells.insert(0, "HPIPM [ms]", milliseconds)
    return cells.reset_index()


study = Study(
    name="scaling",
    summary="Time and memory to compute basis, offset and Hessian, for each size and method.",
    settings=Options,
    grid=grid,
    measure=measure,
    columns={
        "size": "(nx, nu)",
        "horizon": "prediction horizon T [steps]",
        "method": "a condensing method; lapack for the QR alone; floor for writing the outputs",
        "status": "measured; too large for an O(T^3) method; or missing, for HPIPM",
        "seconds": "shortest time [s]",
        "peak_memory": "peak memory; for HPIPM, all memory that it was given [bytes]",
        "residual": "error of the basis and of the Hessian along a random direction",
    },
    timed=True,
    memory_mb=3000,
    problem=problem,
    outputs=[
        Plot(
            "scaling",
            against_horizon,
            "This is an addition to the paper. The panels show the time and the peak memory needed "
            "to compute the basis, the offset and the Hessian of a time-varying problem, with "
            "fitted exponents. LAPACK computes only the QR factorization. HPIPM does standard "
            "condensing in its own memory, with bounds on all inputs and states.",
            size=(11, 7.5),
        ),
        Table(
            "scaling_ratios",
            ratios,
            "These are the times of the scaling figure, as multiples of HPIPM's time.",
        ),
    ],
)

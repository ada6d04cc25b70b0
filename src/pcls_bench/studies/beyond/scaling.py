"""Time and memory of condensing against the horizon, beside LAPACK and HPIPM."""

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

QUADRATIC = ("standard", "lq", "qr_sweep", "floor")
"""These run at every size. The others, and any of your own, are taken to need O(T^3)."""


class Options(Settings):
    sizes: list[tuple[PositiveInt, PositiveInt]] = Field(description="pairs of nx and nu")
    horizons: Counts = Field(description="prediction horizons")
    methods: Methods
    fit_from: PositiveInt = Field(
        description="the shortest horizon that the exponents are fitted to"
    )
    seconds: PositiveFloat = Field(description="roughly how long each method is repeated [s]")
    largest_cubic: PositiveInt = Field(description="O(T^3) methods run up to this many variables z")
    peer: str | None = Field(
        default_factory=hpipm.version,
        description="version of the HPIPM wheel, found by itself; null leaves HPIPM out",
    )


def grid(options: Options) -> Grid:
    return {"size": [f"({nx}, {nu})" for nx, nu in options.sizes], "horizon": options.horizons}


def varying_problem(rng: np.random.Generator, nx: int, nu: int, horizon: int) -> pcls.MPCProblem:
    """Draw a time-varying model with dense weights, so that no method can take a short cut.

    Its state matrices are orthogonal: responses neither overflow nor decay into subnormal numbers.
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
    nx, nu = options.sizes[list(grid(options)["size"]).index(case["size"])]
    return varying_problem(case.rng, nx, nu, case["horizon"])


def condense_fully(mpc: pcls.MPCProblem, method: str) -> tuple[FloatArray, FloatArray, FloatArray]:
    condensed = pcls.condense(mpc, method)
    return condensed.basis, condensed.offset, condensed.hessian


def write_outputs(mpc: pcls.MPCProblem) -> tuple[FloatArray, FloatArray, FloatArray]:
    rows = mpc.horizon * (mpc.nx + mpc.nu)
    columns = mpc.horizon * mpc.nu
    outputs = np.empty((rows, columns)), np.empty(rows), np.empty((columns, columns))
    for output in outputs:
        output.view(np.uint8).fill(0)  # memset
    return outputs


def peak_bytes(work: Callable[[], Any]) -> int:
    """Give the most memory that the work holds at once. NumPy and Numba both report theirs."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def residual(mpc: pcls.MPCProblem, method: str, result: Any, probe: FloatArray) -> float:
    """Check a result along one random direction, against the problem's sparse matrices."""
    A = mpc.stacked.A
    C = mpc.stacked.C
    if method == "lapack":
        return float(np.abs(C @ (result[0][:, C.shape[0] :] @ probe)).max())
    basis, _, hessian = result
    z = basis @ probe
    drift = np.abs(C @ z).max() / np.abs(z).max()
    return max(float(drift), relative_error(hessian @ probe, (A @ z) @ A @ basis))


def checked_peer(mpc: pcls.MPCProblem, probe: FloatArray) -> tuple[hpipm.Condenser, float]:
    """Set HPIPM up, and say how far its Hessian is from ours along one random direction."""
    ours = pcls.condense(mpc, "standard").hessian @ probe
    peer = hpipm.Condenser(mpc)
    return peer, relative_error(peer.condense().hessian @ probe, ours)


def contenders(options: Options, mpc: pcls.MPCProblem) -> dict[str, Callable[[], Any]]:
    work: dict[str, Callable[[], Any]] = {
        method: partial(condense_fully, mpc, method) for method in options.methods
    }
    work["floor"] = partial(write_outputs, mpc)
    if mpc.horizon * (mpc.nx + mpc.nu) > options.largest_cubic:
        return {name: function for name, function in work.items() if name in QUADRATIC}
    return work | {
        "lapack": partial(scipy.linalg.qr, mpc.stacked.C.toarray().T, check_finite=False)
    }


def measure(options: Options, case: Case) -> Iterator[Row]:
    mpc = problem(options, case)
    probe = case.rng.normal(size=mpc.horizon * mpc.nu)
    work = contenders(options, mpc)
    rows: dict[str, Row] = {
        name: {"method": name, "status": "too large"} for name in [*options.methods, "lapack"]
    }
    for name, function in work.items():
        rows[name] = {"method": name, "status": "measured"}
        if name != "floor":
            rows[name]["residual"] = residual(mpc, name, function(), probe)
        rows[name]["peak_memory"] = peak_bytes(function)
    rows["hpipm"] = {"method": "hpipm", "status": "missing"}
    if options.peer is not None:
        peer, difference = checked_peer(mpc, probe)
        work["hpipm"] = peer.condense
        rows["hpipm"] |= {"status": "measured", "peak_memory": peer.bytes, "residual": difference}
    for name, seconds in timing.shortest(work, options.seconds).items():
        rows[name]["seconds"] = seconds
    yield from rows.values()


def exponent(rows: plotting.Frame, column: str, shortest: int) -> float:
    """Fit ``column ~ T^p``; NaN with fewer than two horizons."""
    rows = rows[rows["horizon"] >= shortest].dropna(subset=column)
    if len(rows) < 2:
        return np.nan
    return float(np.polyfit(np.log(rows["horizon"]), np.log(rows[column].astype(float)), 1)[0])


def against_horizon(figure: plotting.Figure, results: Results) -> None:
    table = results["scaling"]
    options = results.settings("scaling")
    measured = select(table, status="measured")
    panels = figure.subplots(2, table["size"].nunique(), sharex=True, squeeze=False)
    for column, (size, group) in zip(panels.T, measured.groupby("size", sort=False), strict=False):
        for axes, value, unit in zip(column, ("seconds", "peak_memory"), (1e-3, 1e6), strict=True):
            for method, rows in group.groupby("method", sort=False):
                power = exponent(rows, value, options.fit_from)
                style = plotting.look(method).line
                style["label"] += f": $T^{{{power:.2f}}}$" if np.isfinite(power) else ""
                axes.loglog(rows["horizon"], rows[value] / unit, **style)
            axes.legend(fontsize=6.5, loc="lower right")
            axes.set_ylim(bottom=group[value].min() / unit / 30)
            plotting.tick_at(axes, options.horizons)
        column[0].set_title(f"$(n_x, n_u)$ = {size}")
        column[1].set_xlabel("prediction horizon $T$ [steps]")
    panels[0, 0].set_ylabel("time [ms]")
    panels[1, 0].set_ylabel("peak memory [MB]")
    notes = [
        f"largest residual {table['residual'].max():.0e}",
        f"{table['error'].notna().sum()} cases failed",
        f"{(table['status'] == 'too large').sum()} cubic runs left out as too large",
        *(["HPIPM is missing: install the extra 'hpipm'"] if options.peer is None else []),
    ]
    figure.supxlabel("; ".join(notes), size=7.5, x=0.99, ha="right")


def ratios(results: Results) -> plotting.Frame:
    table = results["scaling"].dropna(subset="method")
    times = table.pivot_table("seconds", ["size", "horizon"], "method", sort=False, dropna=False)
    peer = times.get("hpipm", np.nan * times["floor"])
    shown = times.div(peer, axis=0).drop(columns="hpipm", errors="ignore")
    shown = shown.map(lambda ratio: f"{ratio:.3g}" if np.isfinite(ratio) else "")
    shown = shown.rename(columns=lambda method: plotting.look(method).label)
    shown.insert(0, "HPIPM [ms]", peer.map(lambda t: f"{1e3 * t:.3g}" if t > 0 else "missing"))
    return shown.reset_index()


study = Study(
    name="scaling",
    summary="Time and memory to get basis, offset and Hessian, for each size and method.",
    settings=Options,
    grid=grid,
    measure=measure,
    columns={
        "size": "(nx, nu)",
        "horizon": "prediction horizon T [steps]",
        "method": "a condensing method; lapack for the QR alone; floor for writing the outputs",
        "status": "measured; too large for an O(T^3) method; or missing, for HPIPM",
        "seconds": "shortest time [s]",
        "peak_memory": "most memory held at once; for HPIPM, all it was given [bytes]",
        "residual": "error of the basis and of the Hessian along a random direction",
    },
    timed=True,
    memory_mb=3000,
    problem=problem,
    outputs=[
        Plot(
            "scaling",
            against_horizon,
            "An addition to the paper. Time and peak memory to get the basis, the offset and the "
            "Hessian of a time-varying problem, with fitted exponents. LAPACK does the QR alone. "
            "HPIPM does standard condensing with all inputs and states boxed, in its own memory.",
            size=(11, 7.5),
        ),
        Table(
            "scaling_ratios", ratios, "The times of the scaling figure, as multiples of HPIPM's."
        ),
    ],
)

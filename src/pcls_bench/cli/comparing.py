"""``pcls compare``: compare the condensing methods on the user's plant, and recommend one."""

from pathlib import Path
from typing import Annotated

import typer
from threadpoolctl import threadpool_limits

import pcls
from pcls.internal import METHODS
from pcls_bench.cli.problem_file import (
    File,
    Horizon,
    Ignore,
    Output,
    Set,
    parse_counts,
    read_mpc_problem,
    register_user_methods,
)
from pcls_bench.cli.tables import print_and_save
from pcls_bench.cli.terminal import print_error
from pcls_bench.measure import condensing_comparison
from pcls_bench.store.parquet import Row

MAX_DEFAULT_HORIZON = 100
FULL_QR_METHODS = ("qr", "qr_mpc")
PANEL_COUNT = 3


def compare(
    file: File,
    horizons: Annotated[
        str | None,
        typer.Option(help="Horizons to try, such as 10,20,40. By default some near the file's."),
    ] = None,
    output: Output = None,
    settings: Set = None,
    ignore: Ignore = None,
    horizon: Horizon = None,
) -> None:
    """Find which condensing is safe for your plant, by conditioning, float32 error and time."""
    problem = read_mpc_problem(file, settings, ignore, horizon)
    register_user_methods()
    lengths = (
        parse_counts("--horizons", horizons) if horizons else _default_horizons(problem.horizon)
    )
    problems = [condensing_comparison.with_horizon(problem, T) for T in sorted(set(lengths))]

    records = []
    with threadpool_limits(1):
        for variant in problems:
            records += _compare_at_one_horizon(variant)

    stem = (output or Path("results/plants", file.stem)) / "compare"
    table = print_and_save(records, condensing_comparison.draw, stem, PANEL_COUNT)
    print("\n".join(condensing_comparison.recommend(table)))


def _default_horizons(horizon: int) -> list[int]:
    """Return the problem's horizon, with half, twice and four times that unless they are long."""
    longest = max(horizon, MAX_DEFAULT_HORIZON)
    return [T for T in (horizon // 2, horizon, 2 * horizon, 4 * horizon) if 0 < T <= longest]


def _compare_at_one_horizon(problem: pcls.MPCProblem) -> list[Row]:
    """Return a record for each method that is fast enough at this size."""
    print_error(f"Horizon {problem.horizon}")
    problem, optimizer, note = condensing_comparison.with_nonzero_optimizer(problem)
    if note:
        print_error(f"Note: at this horizon {note}.")

    methods = list(METHODS)
    if len(optimizer) > condensing_comparison.MAX_VARIABLES_OF_FULL_QR:
        print_error("Note: qr and qr_mpc are left out at this size; qr_sweep has their basis.")
        methods = [method for method in methods if method not in FULL_QR_METHODS]
    return condensing_comparison.compare(problem, optimizer, methods)

"""`pcls compare`."""

from pathlib import Path
from typing import Annotated

import typer
from threadpoolctl import threadpool_limits

from pcls.internal import METHODS
from pcls_bench.cli.problem_file import (
    File,
    Horizon,
    Ignore,
    Output,
    Set,
    counts,
    enter_own,
    read,
)
from pcls_bench.cli.tables import deliver
from pcls_bench.cli.terminal import complain
from pcls_bench.measure import condensing_comparison
from pcls_bench.store.parquet import Row


def compare(
    file: File,
    horizons: Annotated[
        str | None, typer.Option(help="As in 10,20,40; by default around the file's.")
    ] = None,
    output: Output = None,
    settings: Set = None,
    ignore: Ignore = None,
    horizon: Horizon = None,
) -> None:
    """Say which condensing is safe for your plant: conditioning, float32 error and time."""
    problem = read(file, settings, ignore, horizon)
    rows = list[Row]()
    enter_own()
    own = problem.horizon
    methods = list(METHODS)
    ladder = {own, *(T for T in (own // 2, 2 * own, 4 * own) if 0 < T <= max(own, 100))}
    lengths = sorted(set(counts("--horizons", horizons)) if horizons else ladder)
    variants = [condensing_comparison.with_horizon(problem, T) for T in lengths]
    with threadpool_limits(1):
        for variant in variants:
            complain(f"Horizon {variant.horizon}")
            variant, exact, note = condensing_comparison.informative(variant)
            if note:
                complain(f"Note: at this horizon {note}.")
            large = len(exact) > condensing_comparison.LARGEST_CUBIC
            if large:
                complain("Note: qr and qr_mpc are left out at this size; qr_sweep has their basis.")
            usable = [m for m in methods if not (large and m in ("qr", "qr_mpc"))]
            rows += condensing_comparison.compare(variant, exact, usable)
    table = deliver(
        rows,
        condensing_comparison.draw,
        (output or Path("results/plants", file.stem)) / "compare",
        3,
    )
    print("\n".join(condensing_comparison.recommend(table)))

"""``pcls contest``: benchmark all registered methods on the user's family, and rank them."""

from pathlib import Path
from typing import Annotated

import typer

from pcls_bench import plotting
from pcls_bench.cli import parameters as parameter_options
from pcls_bench.cli.parameters import Header, Transpose, Variable
from pcls_bench.cli.problem_file import (
    File,
    Ignore,
    Output,
    Set,
    read_problem,
    register_user_methods,
)
from pcls_bench.cli.terminal import print_error, print_table
from pcls_bench.measure import ranking
from pcls_bench.plotting.spreadsheet import save_csv
from pcls_bench.workflow.contest import contest


def run_contest(
    file: File,
    parameters: Annotated[
        Path,
        typer.Option(metavar="DATA", help="A table or an image with a theta for each instance."),
    ],
    steps: Annotated[int, typer.Option(min=1, help="Adam steps for each network.")] = 600,
    seed: Annotated[int, typer.Option(min=0, max=2**31 - 1, help="Seed of the training.")] = 0,
    output: Output = None,
    header: Header = None,
    variable: Variable = None,
    transpose: Transpose = None,
    settings: Set = None,
    ignore: Ignore = None,
) -> None:
    """Find the fastest approximation on your family, within a loss of 1% and of 5%."""
    family = parameter_options.family_of(read_problem(file, settings, ignore, None, needs_b=False))
    thetas = parameter_options.read_thetas(parameters, family, variable, header, transpose)
    register_user_methods()
    with parameter_options.without_extrapolation_warning():
        table = contest(family, thetas, seed=seed, steps=steps).assign(family=file.stem)

    stem = (output or Path("results/plants", file.stem)) / "contest"
    save_csv(table, stem.with_suffix(".csv"))
    plotting.save_figure(
        lambda figure: ranking.draw(figure, table, {}), (7, 5), [stem.with_suffix(".png")]
    )

    first_errors = table.dropna(subset="error").groupby("method")["error"].first()
    for method, error in first_errors.items():
        print_error(f"Note: {method} failed. {error}")

    winners = ranking.winners(table).iloc[0].drop("family")
    print_table(["", file.stem], list(winners.items()), wrap=False)
    print(
        '\n"ADMM 20" is ADMM with 20 iterations. Speed-ups are over the fastest exact solver, '
        "unless the line says otherwise.\nLosses are medians, with the 95% loss in brackets. "
        f"Wrote {stem}.png and {stem}.csv"
    )

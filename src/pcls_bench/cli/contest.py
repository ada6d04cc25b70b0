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
    """Find the fastest approximation on your family, with a 95% loss within 1% and within 5%."""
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

    winners = ranking.winners(table).drop(columns="family")
    for _, line in winners.iterrows():
        heading = f"{file.stem}, {line['call']}"
        print_table(["", heading], list(line.drop("call").items()), wrap=False)
        print()
    print(
        '"ADMM 20" is ADMM with 20 iterations. Times are per instance. Each loss is the 95th '
        f"percentile over {table['rows'].max():.0f} test instances, with the median in brackets.\n"
        "A method that met a limit on the validation instances, but not on these, has missed it. "
        f"Wrote {stem}.png and {stem}.csv"
    )

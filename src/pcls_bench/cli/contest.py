"""`pcls contest`."""

from pathlib import Path
from typing import Annotated

import typer

from pcls_bench import plotting
from pcls_bench.cli import parameters as given
from pcls_bench.cli.parameters import Header, Variable
from pcls_bench.cli.problem_file import File, Ignore, Output, Set, enter_own, read_any
from pcls_bench.cli.terminal import complain, print_table
from pcls_bench.measure import ranking
from pcls_bench.plotting.spreadsheet import save_csv
from pcls_bench.workflow.contest import contest


def race(
    file: File,
    parameters: Annotated[Path, typer.Option(metavar="DATA", help="A row for each problem.")],
    steps: Annotated[int, typer.Option(min=1, help="Adam steps for each network.")] = 600,
    seed: Annotated[int, typer.Option(min=0, max=2**31 - 1)] = 0,
    output: Output = None,
    header: Header = None,
    variable: Variable = None,
    settings: Set = None,
    ignore: Ignore = None,
) -> None:
    """Say which approximation is the fastest on your family, within 1% and within 5%."""
    family = given.family_of(read_any(file, settings, ignore, None, needs_b=False))
    thetas = given.read(parameters, family, variable, header).thetas
    enter_own()
    table = contest(family, thetas, seed=seed, steps=steps).assign(family=file.stem)
    stem = (output or Path("results/plants", file.stem)) / "contest"
    save_csv(table, stem.with_suffix(".csv"))
    plotting.save_figure(
        lambda figure: ranking.draw(figure, table, {}), (7, 5), [stem.with_suffix(".png")]
    )
    for method, error in table.dropna(subset="error").groupby("method")["error"].first().items():
        complain(f"Note: {method} failed. {error}")
    print_table(["", file.stem], list(ranking.winners(table).iloc[0].items())[1:], wrap=False)
    print(
        "\nADMM 20 has 20 iterations. Gains are over the fastest exact solver, unless the line "
        "says otherwise.\nLosses are medians, with the 95% loss in brackets. "
        f"Wrote {stem}.png and {stem}.csv"
    )

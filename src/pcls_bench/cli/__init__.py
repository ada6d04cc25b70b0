"""The command `pcls`."""

import sys

import typer

from pcls_bench.api.errors import for_user
from pcls_bench.cli import building, comparing, contest, inspecting, reducing, simulating, solving
from pcls_bench.cli.terminal import BAD_INPUT, OUT_OF_MEMORY, complain

app = typer.Typer(
    help="Reproduce the paper, inspect its results, and try its methods on your own problem.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command(cls=building.PassThrough)(building.reproduce)
app.command()(inspecting.claims)
app.command()(inspecting.show)
app.command()(inspecting.diff)
app.command()(solving.solve)
app.command()(simulating.simulate)
app.command()(comparing.compare)
app.command()(reducing.reduce)
app.command("contest")(contest.race)
app.command()(building.new)
app.command()(building.check)


def main() -> None:
    """Run a command. Bad input ends in one message, with no traceback."""
    try:
        app(prog_name="pcls")
    except MemoryError:
        complain("Out of memory. Shorten the horizon, use a smaller model, or free some memory.")
        sys.exit(OUT_OF_MEMORY)
    except Exception as error:
        if (message := for_user(error)) is None:
            raise
        complain(message)
        sys.exit(BAD_INPUT)

"""The command line `pcls`.

Commands on the workflow and its results
    building      `reproduce`, `new` and `check`.
    claims        `claims`.
    inspecting    `show` and `diff`.

Commands on the user's own problem
    solving       `solve`.
    simulating    `simulate`.
    comparing     `compare`.
    reducing      `reduce`.
    contest       `contest`.

What the commands share
    problem_file  The options for a problem file, and reading it.
    parameters    The options for a table of parameters, and reading it.
    solutions_file
                  Writing the solutions for a table of parameters.
    tables        Printing and saving a table of results.
    terminal      Printing tables and errors, and the exit codes.
"""

import signal
import sys
import threading

import typer

from pcls_bench.api.errors import user_message
from pcls_bench.cli import (
    building,
    claims,
    comparing,
    contest,
    inspecting,
    reducing,
    simulating,
    solving,
)
from pcls_bench.cli.terminal import BAD_INPUT, OUT_OF_MEMORY, print_error

app = typer.Typer(
    help="Reproduce the paper, inspect its results, and try its methods on your own problem.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command("reproduce", cls=building.PassThroughCommand)(building.reproduce)
app.command("claims")(claims.claims)
app.command("show")(inspecting.show)
app.command("diff")(inspecting.diff)
app.command("solve")(solving.solve)
app.command("simulate")(simulating.simulate)
app.command("compare")(comparing.compare)
app.command("reduce")(reducing.reduce)
app.command("contest")(contest.run_contest)
app.command("new")(building.new)
app.command("check")(building.check)


@app.callback()
def _end_at_ctrl_c(context: typer.Context) -> None:
    """Let the system end the process at Ctrl-C, since Python would wait for a third-party call.

    `atomic_write` still removes an unfinished file. `reproduce` keeps the `KeyboardInterrupt`, at
    which Snakemake cancels its jobs. A SIGINT that is ignored, as in a background job, stays so.
    """
    is_main_thread = threading.current_thread() is threading.main_thread()
    has_python_handler = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if is_main_thread and has_python_handler and context.invoked_subcommand != "reproduce":
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        context.call_on_close(lambda: signal.signal(signal.SIGINT, signal.default_int_handler))


def main() -> None:
    """Run a command. Invalid input gives one message and no traceback."""
    try:
        app(prog_name="pcls")
    except MemoryError:
        print_error("Out of memory. Shorten the horizon, use a smaller model, or free some memory.")
        sys.exit(OUT_OF_MEMORY)
    except Exception as error:
        message = user_message(error)
        if message is None:  # This is a bug in pcls, so the traceback is wanted.
            raise
        print_error(message)
        sys.exit(BAD_INPUT)

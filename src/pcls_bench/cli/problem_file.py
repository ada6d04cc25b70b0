"""The options and the reading of a problem file, which several commands share."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

import pcls
from pcls.internal import load_file, parse_text, validation
from pcls_bench.cli.terminal import print_error
from pcls_bench.workflow import discovery

EXIT_CODES = {
    "optimal": 0,
    "infeasible": 3,
    "iteration_limit": 4,
    "numerical_error": 4,
    "invalid": 4,
}

File = Annotated[
    Path,
    typer.Argument(help="A problem in YAML, JSON, .npz, HDF5 or .mat, or a table of its matrix A."),
]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Supply or override a key, as in R=[1,0.5]."),
]
Ignore = Annotated[
    list[str] | None, typer.Option(metavar="KEY", help="Leave out a key of the file.")
]
Horizon = Annotated[int | None, typer.Option(help="Short for --set horizon=N.")]
Output = Annotated[
    Path | None, typer.Option(help="Folder to write to; by default results/plants/NAME.")
]


@contextmanager
def warnings_as_notes() -> Iterator[None]:
    """Print the warnings of the enclosed code as notes, without their source lines."""
    with warnings.catch_warnings(record=True) as notes:
        try:
            yield
        finally:
            for note in notes:
                print_error(f"Note: {note.message}")


def read_mpc_problem(
    file: Path, settings: list[str] | None, ignore: list[str] | None, horizon: int | None
) -> pcls.MPCProblem:
    """Load an MPC problem."""
    return require_mpc_problem(file, read_problem(file, settings, ignore, horizon))


def require_mpc_problem(file: Path, problem: Any) -> pcls.MPCProblem:
    """Return the problem if it is an MPC problem, and refuse it otherwise."""
    if not isinstance(problem, pcls.MPCProblem):
        raise ValueError(
            f"{file} holds a least-squares problem, and this needs an MPC problem, with A and B. "
            "Use pcls solve, or pcls reduce with --parameters."
        )
    return problem


def read_problem(
    file: Path,
    settings: list[str] | None,
    ignore: list[str] | None,
    horizon: int | None,
    needs_b: bool = True,
) -> pcls.MPCProblem | pcls.CLSProblem | pcls.Family:
    """Load a problem of any kind, with the options --set, --ignore and --horizon applied."""
    overrides: dict[str, Any] = {} if horizon is None else {"horizon": horizon}
    for setting in settings or []:
        key, equals, value = (part.strip() for part in setting.partition("="))
        if not equals or key in ("path", "ignore"):
            raise ValueError(f"--set {setting} must be a problem's KEY=VALUE, as in horizon=20.")
        overrides[key] = parse_text(value, f"--set {key}")
    names = [name.strip() for entry in ignore or [] for name in entry.split(",")]
    with warnings_as_notes():
        try:
            return load_file(file, names, overrides, needs_b)
        except ValueError as error:
            if "option" not in str(error) and "ignore" not in str(error):
                raise
            raise ValueError(f"{error} The options are --set KEY=VALUE and --ignore KEY.") from None


def parse_list(option: str, text: str) -> Any:
    """Parse ``1,2,3`` or ``[1, 2, 3]``."""
    return parse_text(f"[{text.strip().strip('[]')}]", option)


def register_user_methods() -> None:
    """Register the user-defined methods in ./studies. A broken file there gets a note."""
    for message in discovery.import_user_modules(Path("studies")):
        print_error(f"Note: passed over {message}")


def parse_counts(option: str, text: str) -> list[int]:
    """Parse a list of positive integers."""
    values = parse_list(option, text)
    if not values:
        raise ValueError(f"{option} needs at least one number.")
    return [validation.count(f"Each of {option}", value) for value in values]

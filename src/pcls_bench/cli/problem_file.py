"""What the commands on a problem file share: their options, and reading it."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

import pcls
from pcls import _text
from pcls.problems import checks
from pcls_bench.cli.terminal import complain

EXIT_CODES = {"optimal": 0, "infeasible": 3, "iteration_limit": 4, "numerical_error": 4}

File = Annotated[Path, typer.Argument(help="A problem in YAML, JSON, .npz, HDF5 or .mat.")]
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


def read(
    file: Path, settings: list[str] | None, ignore: list[str] | None, horizon: int | None
) -> pcls.MPCProblem:
    """Load the problem."""
    overrides: dict[str, Any] = {} if horizon is None else {"horizon": horizon}
    for setting in settings or []:
        key, equals, value = (part.strip() for part in setting.partition("="))
        if not equals or key in ("path", "ignore"):
            raise ValueError(f"--set {setting} must be a problem's KEY=VALUE, as in horizon=20.")
        overrides[key] = _text.parse(value, f"--set {key}")
    names = [name.strip() for entry in ignore or [] for name in entry.split(",")]
    with warnings.catch_warnings(record=True) as notes:
        try:
            return pcls.load_problem(file, ignore=names, **overrides)
        except ValueError as error:
            if "option" not in str(error) and "ignore" not in str(error):
                raise
            raise ValueError(f"{error} The options are --set KEY=VALUE and --ignore KEY.") from None
        finally:
            for note in notes:
                complain(f"Note: {note.message}")


def listed(option: str, text: str) -> Any:
    """Read ``1,2,3`` or ``[1, 2, 3]``."""
    return _text.parse(f"[{text.strip().strip('[]')}]", option)


def counts(option: str, text: str) -> list[int]:
    if not (values := listed(option, text)):
        raise ValueError(f"{option} needs at least one number.")
    return [checks.count(f"Each of {option}", value) for value in values]

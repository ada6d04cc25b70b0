"""The options and the reading of a table of parameters, which several commands share."""

import shlex
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

import pcls
from pcls.internal import (
    FloatArray,
    LabelError,
    ParameterTable,
    checked_thetas,
    parameter_labels,
    read_parameters,
    variable_names,
)
from pcls_bench.cli.problem_file import warnings_as_notes
from pcls_bench.cli.terminal import print_error

Parameters = Annotated[
    Path | None,
    typer.Option(
        metavar="DATA", help="A table or an image of thetas: CSV, Excel, .npy, .npz or .mat."
    ),
]
Header = Annotated[
    bool | None, typer.Option("--header/--no-header", help="Whether DATA's first row is a header.")
]
Variable = Annotated[str | None, typer.Option(help="The array or sheet in DATA to read.")]
Transpose = Annotated[
    bool | None,
    typer.Option(
        "--transpose/--no-transpose",
        help="Whether DATA has a column for each instance. Not needed if only one way fits.",
    ),
]


def refuse_options(purpose: str, **options: Any) -> None:
    """Refuse the first of these options that was given, since it is for another `purpose`."""
    for name, value in options.items():
        if value is not None:
            raise ValueError(f"--{name.replace('_', '-')} goes only with {purpose}.")


@contextmanager
def without_extrapolation_warning() -> Iterator[None]:
    """Silence the warning that a reduction's loss may be large, for code that measures the loss."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The reduction was used far outside")
        yield


def family_of(problem: pcls.MPCProblem | pcls.CLSProblem | pcls.Family) -> pcls.Family:
    """Return a file's family. Without a matrix F, each theta is a right-hand side b."""
    if isinstance(problem, pcls.CLSProblem):
        if problem.b.any():
            print_error(
                "Note: there is no F, so each theta takes the place of the right-hand side."
            )
        return pcls.Family(problem.replace(b=np.zeros_like(problem.b)), b=1)
    return problem if isinstance(problem, pcls.Family) else pcls.Family(problem)


def read_parameter_table(
    path: Path,
    family: pcls.Family,
    variable: str | None,
    header: bool | None,
    transpose: bool | None,
) -> ParameterTable:
    """Read the table. An error about an MPC problem's parameters says what they are."""
    known = parameter_labels(family)
    try:
        with warnings_as_notes():
            table = read_parameters(path, family.n_parameters, variable, header, transpose, known)
    except LabelError as error:
        raise ValueError(f"{error} To go by position, give --ignore labels.") from None
    except ValueError as error:
        if not isinstance(family.problem, pcls.MPCProblem) or "parameters" not in str(error):
            raise
        inputs = ", then the last input" if family.problem.has_increments else ""
        raise ValueError(f"{error} They are the state, then the reference{inputs}.") from None
    _refuse_shared_axis(family.problem, table)
    return table


def _refuse_shared_axis(problem: Any, table: ParameterTable) -> None:
    """Refuse a monotonic first column that A and the table share, under the same title."""
    names = list(variable_names(problem))
    instances = table.labels.get("label", [])
    if not names or instances[:1] != names[:1] or instances == names:
        return
    column = problem.A[:, 0]
    is_monotonic = abs(np.sign(np.diff(column)).sum()) == len(column) - 1 > 1
    if is_monotonic and np.array_equal(np.sort(column), np.sort(table.thetas[0])):
        raise ValueError(
            f"Both tables start with the same column, {names[0]!r}. If it labels the rows, give "
            f"--ignore {shlex.quote(names[0])}. If it is data, rename it in one of them."
        )


def read_thetas(
    path: Path,
    family: pcls.Family,
    variable: str | None,
    header: bool | None,
    transpose: bool | None,
) -> FloatArray:
    """Read the table, and return a row for each instance even if it is an image."""
    table = read_parameter_table(path, family, variable, header, transpose)
    return checked_thetas(family, table.thetas)

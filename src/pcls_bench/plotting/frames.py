"""Reshaping result tables for figures and claims."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    import pandas

Frame: TypeAlias = "pandas.DataFrame"


def select(table: Frame, **values: Any) -> Frame:
    """Keep the rows that have these values."""
    for column, value in values.items():
        table = table[table[column] == value]
    return table


def groups(table: Frame, column: str) -> Iterator[tuple[Any, Frame]]:
    """Split a table by a column. A case that failed before it had a value there is in each part."""
    failed_early = table[column].isna()
    for value in sorted(table.loc[~failed_early, column].unique()):
        yield value, table[(table[column] == value) | failed_early]


def side_by_side(
    table: Frame, value: str, across: str, per: str | Sequence[str] = "index"
) -> Frame:
    """Pivot the column `value` to a row for each problem and a column for each method.

    `per` names the columns that identify a problem, and `across` that of the method. A failed run
    becomes NaN.
    """
    import pandas as pd

    keys = [per] if isinstance(per, str) else list(per)
    index = pd.MultiIndex.from_frame(table[keys]) if len(keys) > 1 else pd.Index(table[keys[0]])
    rows, problems = index.factorize(use_na_sentinel=False)
    columns, methods = table[across].factorize(sort=True)

    succeeded = (columns >= 0) & table["error"].isna().to_numpy()
    positions = (rows[succeeded], columns[succeeded])
    if len({*zip(*positions, strict=True)}) < succeeded.sum():
        raise ValueError(f"Two rows have the same {', '.join(keys)} and {across}.")

    cells = np.full((len(problems), len(methods)), np.nan)
    cells[positions] = table[value].to_numpy(float, na_value=np.nan)[succeeded]
    return pd.DataFrame(cells, problems.set_names(keys), pd.Index(methods, name=across))


def format_range(values: ArrayLike) -> str:
    """Return "smallest to largest" with two significant digits, or one number if they agree."""
    numbers = np.asarray(values, float)
    ends = (float(f"{end:.2g}") for end in (np.nanmin(numbers), np.nanmax(numbers)))
    return " to ".join(dict.fromkeys(f"{end:g}" for end in ends))


def shifted_geometric_mean(times: ArrayLike, shift: float) -> float:
    """Average run times without letting the extremes dominate.

    This is ``exp(mean(log(times + shift))) - shift``. The paper's Example V.2 uses this mean, but
    does not subtract the shift.

    Parameters
    ----------
    times, shift
        Run times, and the shift in the same unit.

    Returns
    -------
    float
        The mean, in that unit.

    Examples
    --------
    >>> round(pcls_bench.plotting.shifted_geometric_mean([0, 3], shift=1), 6)
    1.0
    """
    return float(shift * np.expm1(np.log1p(np.asarray(times) / shift).mean()))

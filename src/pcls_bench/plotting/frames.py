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
    lost = table[column].isna()
    for value in sorted(table.loc[~lost, column].unique()):
        yield value, table[(table[column] == value) | lost]


def side_by_side(
    table: Frame, value: str, across: str, per: str | Sequence[str] = "index"
) -> Frame:
    """Give a row for each problem and a column for each method, with NaN for a failed run."""
    import pandas as pd

    keys = [per] if isinstance(per, str) else list(per)
    index = pd.MultiIndex.from_frame(table[keys]) if len(keys) > 1 else pd.Index(table[keys[0]])
    rows, problems = index.factorize(use_na_sentinel=False)
    columns, methods = table[across].factorize(sort=True)
    good = (columns >= 0) & table["error"].isna().to_numpy()
    places = (rows[good], columns[good])
    cells = np.full((len(problems), len(methods)), np.nan)
    if len({*zip(*places, strict=True)}) < good.sum():
        raise ValueError(f"Two rows have the same {', '.join(keys)} and {across}.")
    cells[places] = table[value].to_numpy(float, na_value=np.nan)[good]
    return pd.DataFrame(cells, problems.set_names(keys), pd.Index(methods, name=across))


def shifted_geometric_mean(times: ArrayLike, shift: float) -> float:
    """Compute ``exp(mean(log(times + shift))) - shift``; `shift` has the unit of `times`."""
    return float(shift * np.expm1(np.log1p(np.asarray(times) / shift).mean()))

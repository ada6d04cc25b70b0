"""Reshaping result tables for figures and claims."""

from collections.abc import Sequence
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


def side_by_side(
    table: Frame, value: str, across: str, per: str | Sequence[str] = "index"
) -> Frame:
    """Give a row for each problem and a column for each method, with NaN for a failed run."""
    keys = [per] if isinstance(per, str) else list(per)
    problems = table.set_index(keys).index.unique()
    measured = table[table[across].notna() & table["error"].isna()]
    return measured.pivot(index=keys, columns=across, values=value).reindex(problems).astype(float)


def shifted_geometric_mean(times: ArrayLike, shift: float) -> float:
    """Compute ``exp(mean(log(times + shift))) - shift``; `shift` has the unit of `times`."""
    return float(shift * np.expm1(np.log1p(np.asarray(times) / shift).mean()))

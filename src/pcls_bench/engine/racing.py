"""The contest on one family, outside the workflow."""

from collections.abc import Callable
from contextlib import closing, redirect_stdout
from io import StringIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

import pcls
from pcls._typing import FloatArray
from pcls_bench.authoring import entrants
from pcls_bench.authoring.settings import ConfigError
from pcls_bench.engine import discovery
from pcls_bench.engine.config import check, layered, run_settings
from pcls_bench.engine.rows import as_table
from pcls_bench.engine.supervision import Supervisor
from pcls_bench.measuring import inner, race
from pcls_bench.results.store import Row

if TYPE_CHECKING:
    import pandas as pd


def contest(
    family: pcls.Family,
    thetas: ArrayLike,
    *,
    inside: Callable[[FloatArray], FloatArray] | ArrayLike | None = None,
    seed: int = 0,
    **settings: Any,
) -> "pd.DataFrame":
    """Race all entered approximations and reductions, and give the table of `approximations`.

    Entrants of your own join, from the folder ``studies`` too. On Linux the race then runs in a
    child process, so that a crash or a hang becomes a failed row.

    Parameters
    ----------
    family, thetas
        A least-squares family and its rows. The first train, and later ones are scored.
    inside
        One strictly feasible z, or if the constraints move a function that gives one for each row
        of thetas. If it fails, so does the call.
    seed
        Of the training.
    settings
        Those of the study, such as ``methods``, ``sizes`` and ``training``.
    """
    if not isinstance(family, pcls.Family):
        raise TypeError(f"family must be a pcls.Family, not {type(family)}.")
    if faults := discovery.import_own(Path("studies")):
        raise ConfigError("\n".join(faults))
    rules, table = check(race.Rules, settings), np.array(family._data.rows(thetas), float)
    run, guests = run_settings(layered({})), entrants.guests()
    guests |= {"inside"} if callable(inside) else set()

    def work(_: str) -> list[Row]:
        with threadpool_limits(1):
            return race.race(family, table, rules, seed, inner.watched(family, "inside", inside))

    watched = Supervisor(work, guests, run.entrant_seconds, run.entrant_memory_mb)
    with closing(watched), redirect_stdout(StringIO()):  # each failure is in its row
        rows = (watched if guests else work)("of your family")
    return as_table(
        [row | {"family": "yours"} for row in rows], ["family", *race.COLUMNS]
    ).to_pandas()

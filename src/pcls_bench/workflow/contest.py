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
from pcls.internal import FloatArray, checked_thetas
from pcls_bench.api import registry
from pcls_bench.api.settings import ConfigError
from pcls_bench.measure import family_benchmark, feasible_point
from pcls_bench.store.parquet import Row
from pcls_bench.workflow import discovery
from pcls_bench.workflow.config import check, layered, run_settings
from pcls_bench.workflow.records import as_table
from pcls_bench.workflow.watchdog import Watchdog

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
    if faults := discovery.import_user_modules(Path("studies")):
        raise ConfigError("\n".join(faults))
    rules = check(family_benchmark.FamilyBenchmarkSettings, settings)
    table = np.array(checked_thetas(family, thetas), float)
    run = run_settings(layered({}))
    guests = registry.all_user_names()
    guests |= {"inside"} if callable(inside) else set()

    def work(_: str) -> list[Row]:
        with threadpool_limits(1):
            return family_benchmark.run_family_benchmark(
                family,
                table,
                rules,
                seed,
                feasible_point.checked_feasible_point(family, "inside", inside),
            )

    watched = Watchdog(work, guests, run.entrant_seconds, run.entrant_memory_mb)
    with closing(watched), redirect_stdout(StringIO()):  # each failure is in its row
        rows = (watched if guests else work)("of your family")
    return as_table(
        [row | {"family": "yours"} for row in rows], ["family", *family_benchmark.COLUMNS]
    ).to_pandas()

"""`contest`: the benchmark of the study `approximations` on one family, without Snakemake."""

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
from pcls_bench.measure import family_benchmark
from pcls_bench.measure.failures import checked_feasible_point
from pcls_bench.store.parquet import Row
from pcls_bench.workflow import discovery
from pcls_bench.workflow.config import load_config, run_settings, validate_settings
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
    """Benchmark the registered approximations and reductions on one family.

    User-defined methods take part too, including those in the folder ``studies``. If there are any,
    or if `inside` is a function, the benchmark runs in a child process on Linux. A method's crash,
    or a user-defined method's hang, then becomes a failed row.

    Parameters
    ----------
    family
        A least-squares family.
    thetas
        One row for each instance. The first instances are used for training, the next for choosing
        settings, and the last are scored.
    inside
        A strictly feasible z. If the constraints depend on theta, a function that returns one for
        each row of thetas.
    seed
        The seed of the training.
    **settings
        Settings of the study ``approximations``, such as ``methods``, ``sizes`` and ``training``.

    Returns
    -------
    pandas.DataFrame
        One row for each method and setting, with its loss, violation and time. The columns are
        those of the study ``approximations``. Choose a setting by ``validation_loss_95``, and
        judge it by ``loss_95`` and ``feasible``.

    Raises
    ------
    TypeError
        If `family` is not a `pcls.Family`.
    ValueError
        If a setting is invalid, there are too few instances, or `inside` fails.

    Examples
    --------
    >>> problem = pcls.CLSProblem(np.eye(3), np.zeros(3), z_min=-0.5, z_max=0.5)
    >>> thetas = np.random.default_rng(0).normal(size=(48, 3))
    >>> table = pcls_bench.contest(
    ...     pcls.Family(problem, b=1), thetas, methods=["pcls"], reductions=["svd"], sizes=[2]
    ... )
    >>> table[["method", "setting", "feasible"]].to_numpy().tolist()
    [['pcls', '', True], ['svd', 'm=2, K=1', True]]
    """
    if not isinstance(family, pcls.Family):
        raise TypeError(f"family must be a pcls.Family, not {type(family)}.")
    import_errors = discovery.import_user_modules(Path("studies"))
    if import_errors:
        raise ConfigError("\n".join(import_errors))

    options = validate_settings(family_benchmark.FamilyBenchmarkSettings, settings)
    instances = np.array(checked_thetas(family, thetas), float)
    feasible_point = checked_feasible_point(family, "inside", inside)

    def run_benchmark(_case: str) -> list[Row]:
        with threadpool_limits(1):
            return family_benchmark.run_family_benchmark(
                family, instances, options, seed, feasible_point
            )

    user_names = registry.all_user_names()
    if callable(inside):
        user_names |= {"inside"}
    run = run_settings(load_config({}))
    watchdog = Watchdog(run_benchmark, user_names, run.entrant_seconds, run.entrant_memory_mb)
    execute = watchdog if user_names else run_benchmark

    # Failures are in their records, so their printed tracebacks are dropped.
    with closing(watchdog), redirect_stdout(StringIO()):
        records = execute("of your family")  # The watchdog's messages start "The case ...".

    records = [record | {"family": "yours"} for record in records]
    return as_table(records, ["family", *family_benchmark.COLUMNS]).to_pandas()

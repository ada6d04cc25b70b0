"""Support for the figures that show the closest reading beside the primary one.

The *closest* reading of a claim is the one whose result came nearest to the paper's. It was chosen
after seeing results, so the workflow runs it again at full size on fresh seeds. The figures show
only that confirmation run. They are in the modules named `closest` in `fig3`, `fig4` and `cstr`.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pcls_bench import plotting
from pcls_bench.api import evaluation
from pcls_bench.api.study import confirmation_of
from pcls_bench.plotting.frames import select
from pcls_bench.store.results import Results

PRIMARY_TITLE = "As we read the text"
"""The title of the panels that show the primary reading."""

POST_HOC_NOTE = " The closest reading was chosen after seeing results, and run on fresh seeds."
"""The sentence that ends the caption of each of these figures."""


def confirmed_reading(
    results: Results, study_name: str, changes: Mapping[str, Any]
) -> tuple[str, plotting.Frame]:
    """Return the description of a closest reading, and its rows from the confirmation run.

    `study_name` names the sensitivity study, and `changes` holds the choices in which the reading
    differs from the primary one. The description also says whether the paper's text allows it.
    """
    table_name = confirmation_of(study_name)
    record = results.record(table_name)
    found = evaluation.find_reading(record, changes)
    if found is None:
        raise LookupError(f"{table_name} has no reading {changes}")
    number, reading = found

    labels = [
        evaluation.value_record(record, name, value)["label"] for name, value in changes.items()
    ]
    where = "within" if evaluation.role_of(record, reading) == "within" else "outside"
    description = f"{'; '.join(labels)} ({where} the text)"
    return description, select(results[table_name], reading=number)


def count_failures(
    figure: plotting.Figure,
    tables: Mapping[str, plotting.Frame],
    column: str,
    methods: Sequence[str],
) -> None:
    """Note on the figure how many runs of `methods` failed, in all `tables` together."""
    import pandas as pd  # imported here, since the jobs that only measure do not need it

    parts = [table[["method", column]].astype({column: np.float64}) for table in tables.values()]
    plotting.count_failures(figure, pd.concat(parts), column, methods)

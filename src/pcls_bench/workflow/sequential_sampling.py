"""Measuring a reading further while a claim is unclear under it.

The sizes at which a sample is looked at are fixed beforehand, and each interval is widened for
their number. So stopping at the first clear outcome leaves the intervals valid.
"""

from collections.abc import Callable, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any

from pcls_bench.api import evaluation
from pcls_bench.api.claims import Claim
from pcls_bench.api.study import Grid, Study
from pcls_bench.store.parquet import AXIS, Row
from pcls_bench.store.results import Results
from pcls_bench.workflow.records import as_table


def looks(grid: Grid, more: Sequence[int]) -> list[int]:
    """Give the sizes of the sample, which is the axis after the readings."""
    first = len(list(grid.values())[1])
    return [first, *(size for size in more if size > first)]


def sample(
    measure: Callable[[Row, Any], list[Row]],
    shard: Sequence[Row],
    record: dict[str, Any],
    claims: Sequence[tuple[Claim, Study]],
    needed: Results,
) -> list[Row]:
    """Give the rows of a shard's cases, and of as many further ones as each reading takes."""
    name = record["name"]
    axis = record["axes"][1]
    found = []
    for number, group in groupby(shard, itemgetter(AXIS)):
        first = [keys for keys in group if keys[axis] == 0]
        counted = [(c, study) for c, study in claims if number in evaluation.experiments(c, record)]
        rows = list[Row]()
        done = 0
        unclear = list[Any]([{}])
        for size in record["looks"]:
            further = (keys | {axis: index} for index in range(done, size) for keys in first)
            rows += [row for keys in further for row in measure(keys, unclear)]
            if (done := size) == record["looks"][-1]:
                break
            results = needed.holding(name, as_table(rows, record["columns"]).to_pandas(), record)
            still = [(pair, _unclear(*pair, results, name, number)) for pair in counted]
            counted = [pair for pair, reads in still if reads]  # a claim stops once
            unclear = [entry for _, reads in still for entry in reads]
            if not unclear:
                break
        found += rows
    return found


def _unclear(claim: Claim, study: Study, results: Results, name: str, number: int) -> list[Any]:
    """Give what each unclear check reads, if the claim is unclear."""
    trial = evaluation.evaluate(claim, study.name, results, name, number)
    checks = trial.checks if trial and trial.outcome == "unclear" else []
    return [check.reads for check in checks if check.holds == "unclear"]

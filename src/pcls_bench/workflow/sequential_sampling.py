"""Group sequential sampling: a reading's sample grows while some claim is unclear under it.

The sample sizes of the analyses are fixed beforehand, and the confidence intervals of `estimate`
are widened for their number (see `pcls_bench.api.claims`). So the intervals remain valid although
the data decide when to stop. Sampling stops once every claim has held, failed or broken down at
some analysis, or else at the last size. This is an addition to the paper.

The grid's first axis numbers the readings, and its second axis indexes the sample.
"""

from collections.abc import Callable, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any

from pcls_bench.api import evaluation
from pcls_bench.api.claims import Claim
from pcls_bench.api.study import Grid, Study
from pcls_bench.store.parquet import READING_AXIS, Row
from pcls_bench.store.results import Results
from pcls_bench.workflow.records import as_table

Measure = Callable[[Row, Any], list[Row]]
"""A function that returns the rows of a case, given its keys and the value for `Case.unclear`."""


def analysis_sample_sizes(grid: Grid, larger_sizes: Sequence[int]) -> list[int]:
    """Return the sample size of each analysis: that of the grid, and then the larger ones."""
    sample_indices = list(grid.values())[1]
    first_size = len(sample_indices)
    return [first_size, *(size for size in larger_sizes if size > first_size)]


def sample_sequentially(
    measure: Measure,
    shard: Sequence[Row],
    record: dict[str, Any],
    claims: Sequence[tuple[Claim, Study]],
    needed: Results,
) -> list[Row]:
    """Return the rows of a shard's cases, and of as many further cases as each reading needs.

    `record` is the provenance of the table that is being measured. `claims` are evaluated under
    its readings, and each comes with the study that defines it. `needed` holds the input tables.
    """
    rows = []
    for reading, cases in groupby(shard, itemgetter(READING_AXIS)):
        rows += _sample_reading(measure, reading, list(cases), record, claims, needed)
    return rows


def _sample_reading(
    measure: Measure,
    reading: int,
    cases: Sequence[Row],
    record: dict[str, Any],
    claims: Sequence[tuple[Claim, Study]],
    needed: Results,
) -> list[Row]:
    """Measure the reading with this number until no claim is unclear, or up to the last size."""
    name = record["name"]
    sample_axis = record["axes"][1]
    sizes = record["looks"]

    # The cases of sample index 0 are the pattern for those of every other index.
    pattern = [keys for keys in cases if keys[sample_axis] == 0]
    # A claim skips a reading that differs from an earlier one only in choices that it ignores.
    undecided = [
        (claim, study)
        for claim, study in claims
        if reading in evaluation.distinct_experiments(claim, record)
    ]
    unclear_reads: list[Any] = [{}]  # No column is restricted at first, so every row is wanted.

    rows: list[Row] = []
    measured_size = 0
    for size in sizes:
        for index in range(measured_size, size):
            for keys in pattern:
                rows += measure(keys | {sample_axis: index}, unclear_reads)
        measured_size = size
        if size == sizes[-1]:
            break

        # The interim analysis. A claim that is clear once takes no part in the later ones.
        results = needed.holding(name, as_table(rows, record["columns"]).to_pandas(), record)
        still_undecided = []
        unclear_reads = []
        for claim, study in undecided:
            reads = _reads_of_unclear_checks(claim, study, results, name, reading)
            if reads:
                still_undecided.append((claim, study))
                unclear_reads += reads
        undecided = still_undecided
        if not undecided:
            break
    return rows


def _reads_of_unclear_checks(
    claim: Claim, study: Study, results: Results, table: str, reading: int
) -> list[Any]:
    """Return `Check.reads` of each unclear check, or nothing if the claim's outcome is clear."""
    evaluated = evaluation.evaluate(claim, study.name, results, table, reading)
    if evaluated is None or evaluated.outcome != "unclear":
        return []
    return [check.reads for check in evaluated.checks if check.holds == "unclear"]

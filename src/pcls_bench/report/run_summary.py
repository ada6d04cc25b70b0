"""The summary of a run: few enough numbers to ship, and enough to tell whether another run agrees.

For each table the summary has the settings, the machine, and the median and mean of each numerical
column by method. Times depend on the machine, so only their ratios between methods are kept. For
each claim it has the verdict. `differences` compares two summaries.
"""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pcls.internal import FloatArray
from pcls_bench.plotting.frames import Frame
from pcls_bench.report.verdicts import Finding
from pcls_bench.store import parquet
from pcls_bench.store.results import Results

FORMAT_VERSION = 1

PUBLISHED = Path(__file__).with_name("published.json")
"""The summary of the full run that the README and the manual quote."""

_MACHINE_KEYS = ("cpu", "blas", "libraries")
_FINDING_KEYS = ("verdict", "standing", "kind", "tables", "readings", "closest", "fault")

Summary = dict[str, Any]


def summarize(results: Results, findings: Sequence[Finding]) -> Summary:
    """Return the summary of a run's tables and findings."""
    return {
        "format_version": FORMAT_VERSION,
        "studies": {
            name: _summarize_table(results[name], results.record(name)) for name in results
        },
        "verdicts": {
            finding["id"]: {key: finding[key] for key in _FINDING_KEYS} for finding in findings
        },
    }


def read(path: Path) -> Summary:
    """Read a stored summary. Raise StoreError if the file is not one, or has a later format."""
    try:
        summary: Summary = json.loads(path.read_text("utf-8"))
        is_newer = summary["format_version"] > FORMAT_VERSION
        is_complete = "studies" in summary and "verdicts" in summary
    except (ValueError, KeyError, TypeError):
        is_complete = False

    if not is_complete:
        raise parquet.StoreError(f"{path} is not the summary of a run, or is cut short.")
    if is_newer:
        raise parquet.StoreError(f"{path} was written by a later pcls. Upgrade pcls.")
    return summary


def _summarize_table(table: Frame, record: dict[str, Any]) -> dict[str, Any]:
    """Return the summary of one table, given its provenance record."""
    counts = {"rows": len(table), "failed": int(table["error"].notna().sum())}
    if "looks" in record:
        # Rounding can change where sequential sampling stops, so keep only the initial sample.
        # The first axis of such a table is the reading, and the second one is the sample.
        sample_axis = record["axes"][1]
        initial_size = record["looks"][0]
        table = table[table[sample_axis] < initial_size]
        counts["first_rows"] = len(table)

    series = _split_by_method(table)
    numbers = {}
    times = {}
    for column, description in record["columns"].items():
        is_numerical = table[column].dtype.kind in "iufb"
        if not is_numerical or column in record["axes"]:
            continue
        values = _finite_values(series, column)
        if description.endswith(parquet.MACHINE_UNITS):
            times.update(_time_ratios(column, values))
        else:
            numbers.update(_medians_and_means(column, values))

    return {
        "settings": {"seed": record["seed"], **record["settings"]},
        "paper_scale": record["paper_scale"],
        "machine": "; ".join(json.dumps(record[key]) for key in _MACHINE_KEYS).replace('"', ""),
        "code": record["source_hash"],
        **counts,
        "numbers": numbers,
        "times": times,
    }


def _split_by_method(table: Frame) -> dict[Any, Frame]:
    """Split a table by its method or solver. A table with neither is one series, named ""."""
    for column in ("method", "solver"):
        if column in table:
            return dict(list(table.groupby(column, sort=False)))
    return {"": table}


def _finite_values(series: dict[Any, Frame], column: str) -> dict[Any, FloatArray]:
    """Return the finite values of a column, for each series that has any."""
    found = {}
    for name, rows in series.items():
        values = rows[column].to_numpy(float)
        finite = values[np.isfinite(values)]
        if len(finite) > 0:
            found[name] = finite
    return found


def _medians_and_means(column: str, series: dict[Any, FloatArray]) -> dict[str, list[float]]:
    """Return the median and the mean of each series."""
    statistics = {}
    for name, values in series.items():
        label = column if name == "" else f"{column} of {name}"
        mean = np.sum(values / len(values))  # dividing first keeps the sum from overflowing
        statistics[label] = [_eight_digits(np.median(values)), _eight_digits(mean)]
    return statistics


def _time_ratios(column: str, series: dict[Any, FloatArray]) -> dict[str, float]:
    """Return the geometric mean of each series' positive times, relative to the first series'."""
    log_means = {
        name: np.log(times[times > 0]).mean() for name, times in series.items() if times.max() > 0
    }
    if not log_means:
        return {}
    first, *others = log_means
    return {
        f"{column}: {name} / {first}": _eight_digits(np.exp(log_means[name] - log_means[first]))
        for name in others
    }


def _eight_digits(value: Any) -> float:
    """Round to eight significant digits."""
    return float(f"{value:.8g}")

"""A run in a few numbers: enough to tell whether another run agrees with it."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pcls_bench.plotting.frames import Frame
from pcls_bench.report.verdicts import Finding
from pcls_bench.store import parquet
from pcls_bench.store.results import Results

FORMAT_VERSION = 1
PUBLISHED = Path(__file__).with_name("published.json")
_MACHINE = ("cpu", "blas", "libraries")

Summary = dict[str, Any]


def of(results: Results, findings: Sequence[Finding]) -> Summary:
    """Sum up each table, and note each verdict."""
    kept = ("verdict", "standing", "kind", "tables", "readings", "closest")
    return {
        "format_version": FORMAT_VERSION,
        "studies": {name: _study(results[name], results.record(name)) for name in results},
        "verdicts": {finding["id"]: {key: finding[key] for key in kept} for finding in findings},
    }


def read(path: Path) -> Summary:
    """Read a stored summary."""
    try:
        digest: Summary = json.loads(path.read_text("utf-8"))
        newer = digest["format_version"] > FORMAT_VERSION
        _ = digest["studies"]
        _ = digest["verdicts"]
    except (ValueError, KeyError, TypeError):
        raise parquet.StoreError(f"{path} is not the summary of a run, or is cut short.") from None
    if newer:
        raise parquet.StoreError(f"{path} was written by a later pcls. Upgrade pcls.")
    return digest


def _study(table: Frame, record: dict[str, Any]) -> dict[str, Any]:
    """Give each series' median and mean, and its times as ratios to those of the first series."""
    counts = {"rows": len(table), "failed": int(table["error"].notna().sum())}
    if "looks" in record:  # rounding can change where a sample stops, but not its first part
        table = table[table[record["axes"][1]] < record["looks"][0]]
        counts["first_rows"] = len(table)
    across = next((name for name in ("method", "solver") if name in table), None)
    series = dict(list(table.groupby(across, sort=False))) if across else {"": table}
    numbers = {}
    times = {}
    for column, meaning in record["columns"].items():
        if table[column].dtype.kind not in "iufb" or column in record["axes"]:
            continue
        values = {name: rows[column].to_numpy(float) for name, rows in series.items()}
        finite = {name: x[np.isfinite(x)] for name, x in values.items() if np.isfinite(x).any()}
        if not meaning.endswith(parquet.MACHINE_UNITS):
            for name, x in finite.items():
                label = f"{column} of {name}".removesuffix(" of ")
                numbers[label] = [_short(np.median(x)), _short(np.sum(x / len(x)))]
        elif means := {name: np.log(x[x > 0]).mean() for name, x in finite.items() if x.max() > 0}:
            first, *others = means
            for name in others:
                times[f"{column}: {name} / {first}"] = _short(np.exp(means[name] - means[first]))
    return {
        "settings": {"seed": record["seed"], **record["settings"]},
        "paper_scale": record["paper_scale"],
        "machine": "; ".join(json.dumps(record[key]) for key in _MACHINE).replace('"', ""),
        "code": record["source_hash"],
        **counts,
        "numbers": numbers,
        "times": times,
    }


def _short(value: Any) -> float:
    return float(f"{value:.8g}")

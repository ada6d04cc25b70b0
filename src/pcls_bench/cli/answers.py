"""Writing the answers to a table of parameters."""

import json
from pathlib import Path
from typing import Any

import numpy as np

import pcls
from pcls.internal import ParameterTable, atomic_write
from pcls_bench.cli.terminal import complain
from pcls_bench.plotting.spreadsheet import save_csv

SUFFIXES = (".csv", ".npz", ".mat")


def target(output: Path | None, file: Path, parameters: Path, as_json: bool) -> Path | None:
    """Give the file to write. Printed JSON needs none."""
    if output is None:
        return None if as_json else Path("results/plants", file.stem, "answers.csv")
    if output.suffix.lower() not in SUFFIXES:
        if output.is_file() or (output.suffix[1:2].isalpha() and not output.is_dir()):
            raise ValueError(f"--output must be a folder, or end in {', '.join(SUFFIXES)}.")
        output /= "answers.csv"
    if output.exists() and (output.samefile(file) or output.samefile(parameters)):
        raise ValueError(f"--output would overwrite {output}, which is being read.")
    return output


def report(
    family: pcls.Family,
    table: ParameterTable,
    found: pcls.Solutions,
    file: Path | None,
    as_json: bool,
    *,
    reduced: bool,
) -> None:
    """Write the answers, and count their statuses."""
    fields: dict[str, Any] = {"status": found.status, "cost": found.cost}
    fields |= {"cluster": found.cluster, "exact": found.exact} if reduced else {}
    if file is not None:
        _save(file, table.labels, fields, found.z, _names(family))
    if as_json:
        solved = found.status == "optimal"
        fields = {name: value.tolist() for name, value in (fields | {"z": found.z}).items()}
        for name in ("cost", "z"):
            fields[name] = [x if ok else None for x, ok in zip(fields[name], solved, strict=True)]
        print(json.dumps(fields | ({"labels": table.labels} if table.labels else {})))
    say = complain if as_json else print
    for status, first, count in zip(
        *np.unique(found.status, True, return_counts=True), strict=True
    ):
        where = f", the first in row {first + 1} of the numbers" * (status != "optimal")
        say(f"{count} of {len(found)} rows are {status}{where}.")
    if reduced:
        say(f"{found.exact.sum()} were solved exactly, as their subspace had no feasible point.")
    if file is not None:
        say(f"Wrote {file}")


def _names(family: pcls.Family) -> list[str]:
    if isinstance(problem := family.problem, pcls.CLSProblem):
        return [f"z{j}" for j in range(len(problem.z_min))]
    steps = [(s, k + (s == "x")) for k in range(problem.horizon) for s in "ux"]
    return [f"{name}[{k}]" for signal, k in steps for name in problem.names[signal]]


def _save(
    file: Path, labels: dict[str, list[str]], fields: dict[str, Any], z: Any, names: list[str]
) -> None:
    if file.suffix.lower() == ".csv":
        import pandas as pd

        labels = {
            f"{title} (label)" if title in (*fields, *names) else title: x
            for title, x in labels.items()
        }
        parts = pd.DataFrame(labels), pd.DataFrame(fields), pd.DataFrame(z, columns=names)
        save_csv(pd.concat(parts, axis=1), file)
        return
    import scipy.io

    arrays = fields | {"z": z} | ({"labels": np.transpose([*labels.values()])} if labels else {})
    with atomic_write(file) as temporary, temporary.open("wb") as sink:
        if file.suffix.lower() == ".npz":
            np.savez(sink, allow_pickle=False, **arrays)
        else:
            texts = {name: x.astype(object) for name, x in arrays.items() if x.dtype.kind == "U"}
            scipy.io.savemat(sink, arrays | texts, oned_as="column")

"""Write the solutions for a table of parameters, for ``pcls solve --parameters``."""

import json
from pathlib import Path
from typing import Any

import numpy as np

import pcls
from pcls.internal import ParameterTable, atomic_write
from pcls_bench.cli.terminal import print_error
from pcls_bench.plotting.spreadsheet import save_csv

SUFFIXES = (".csv", ".npz", ".mat")

Labels = dict[str, list[str]]


def output_file(output: Path | None, file: Path, parameters: Path, as_json: bool) -> Path | None:
    """Return the file to write, from the option --output. Printed JSON needs none."""
    if output is None:
        return None if as_json else Path("results/plants", file.stem, "answers.csv")

    if output.suffix.lower() not in SUFFIXES:
        has_other_suffix = output.suffix[1:2].isalpha() and not output.is_dir()
        if output.is_file() or has_other_suffix:
            raise ValueError(f"--output must be a folder, or end in {', '.join(SUFFIXES)}.")
        output /= "answers.csv"
    if output.exists() and (output.samefile(file) or output.samefile(parameters)):
        raise ValueError(f"--output would overwrite {output}, which is being read.")
    return output


def write_and_summarize(
    family: pcls.Family,
    table: ParameterTable,
    solutions: pcls.Solutions,
    file: Path | None,
    as_json: bool,
    *,
    reduced: bool,
) -> None:
    """Write the solutions to a file or as JSON, and print how many have each status."""
    fields: dict[str, Any] = {"status": solutions.status, "cost": solutions.cost}
    if reduced:
        fields |= {"cluster": solutions.cluster, "exact": solutions.exact}

    if file is not None and file.suffix.lower() == ".csv":
        _save_csv(file, table.labels, fields, solutions.z, _variable_names(family))
    elif file is not None:
        _save_arrays(file, table.labels, fields | {"z": solutions.z})
    if as_json:
        print(_as_json(table.labels, fields | {"z": solutions.z}))

    say = print_error if as_json else print
    counted = np.unique(solutions.status, return_index=True, return_counts=True)
    for status, first, count in zip(*counted, strict=True):
        where = "" if status == "optimal" else f", the first in row {first + 1} of the numbers"
        say(f"{count} of {len(solutions)} rows are {status}{where}.")
    if reduced:
        exact = solutions.exact.sum()
        say(f"{exact} were solved exactly, as their subspace had no feasible point.")
    if file is not None:
        say(f"Wrote {file}")


def _as_json(labels: Labels, arrays: dict[str, np.ndarray]) -> str:
    """Return the arrays as JSON, with null for the numbers of an instance without an optimum."""
    lists: dict[str, Any] = {name: array.tolist() for name, array in arrays.items()}
    for instance in np.flatnonzero(arrays["status"] != "optimal"):
        lists["cost"][instance] = None
        lists["z"][instance] = None
    if labels:
        lists["labels"] = labels
    return json.dumps(lists)


def _variable_names(family: pcls.Family) -> list[str]:
    """Return a column title for each entry of z."""
    problem = family.problem
    if isinstance(problem, pcls.CLSProblem):
        return [f"z{j}" for j in range(len(problem.z_min))]

    titles = []
    for k in range(problem.horizon):
        titles += [f"{name}[{k}]" for name in problem.names["u"]]
        titles += [f"{name}[{k + 1}]" for name in problem.names["x"]]
    return titles


def _save_csv(
    file: Path, labels: Labels, fields: dict[str, Any], z: np.ndarray, names: list[str]
) -> None:
    import pandas as pd

    label_columns = {}
    for title, column in labels.items():
        if title in fields or title in names:
            title = f"{title} (label)"
        label_columns[title] = column
    blocks = [pd.DataFrame(label_columns), pd.DataFrame(fields), pd.DataFrame(z, columns=names)]
    save_csv(pd.concat(blocks, axis=1), file)


def _save_arrays(file: Path, labels: Labels, arrays: dict[str, Any]) -> None:
    """Write an .npz or a .mat file."""
    import scipy.io

    if labels:
        arrays = arrays | {"labels": np.transpose(list(labels.values()))}
    with atomic_write(file) as temporary, temporary.open("wb") as stream:
        if file.suffix.lower() == ".npz":
            np.savez(stream, allow_pickle=False, **arrays)
        else:  # MATLAB keeps texts of different lengths in cell arrays.
            cells = {
                name: array.astype(object)
                for name, array in arrays.items()
                if array.dtype.kind == "U"
            }
            scipy.io.savemat(stream, arrays | cells, oned_as="column")

"""Write the solutions for a table of parameters, for ``pcls solve --parameters``."""

import json
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any

import numpy as np

import pcls
from pcls.internal import ParameterTable, atomic_write, variable_names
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
        fields |= {
            "cluster": solutions.cluster,
            "exact": solutions.exact,
            "extrapolated": solutions.extrapolated,
        }

    names = variable_names(family.problem)
    arrays = fields | {"z": solutions.z}
    if names:
        arrays["names"] = np.array(names)

    if file is not None and file.suffix.lower() == ".csv":
        _save_csv(file, table.labels, fields, solutions.z, list(names) or _default_names(family))
    elif file is not None:
        _save_arrays(file, table.labels, arrays)
    if as_json:
        print(_as_json(table.labels, arrays))

    say = print_error if as_json else print
    shape = solutions.status.shape
    total = solutions.status.size
    counted = np.unique(solutions.status, return_index=True, return_counts=True)
    for status, first, count in zip(*counted, strict=True):
        where = "" if status == "optimal" else f", the first {_position(first, shape)}"
        say(f"{count} of {total} {'rows' if len(shape) == 1 else 'pixels'} are {status}{where}.")
    if reduced:
        exact = solutions.exact.sum()
        say(f"{exact} were solved exactly, as their subspace had no feasible point.")
    if extrapolated := solutions.extrapolated.sum():
        print_error(
            f"Note: {extrapolated} of {total} are extrapolated: they lie outside the ranges that "
            "the reduction was trained on."
        )
    if file is not None:
        say(f"Wrote {file}")


def _position(instance: int, shape: tuple[int, ...]) -> str:
    """Say where an instance is among the answers."""
    if len(shape) == 1:
        return f"in row {instance + 1} of the numbers"
    return f"at the index {[int(i) for i in np.unravel_index(instance, shape)]}"


def _as_json(labels: Labels, arrays: dict[str, np.ndarray]) -> str:
    """Return the arrays as JSON, with null for the numbers of an instance without an optimum."""
    lists: dict[str, Any] = {name: array.tolist() for name, array in arrays.items()}
    for *outer, last in np.argwhere(arrays["status"] != "optimal"):
        for name in ("cost", "z"):
            reduce(getitem, outer, lists[name])[last] = None
    if labels:
        lists["labels"] = labels
    return json.dumps(lists)


def _default_names(family: pcls.Family) -> list[str]:
    """Return a column title for each entry of z, where A has no names for them."""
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
    """Write a row for each instance. The pixels of an image get their index along each axis."""
    import pandas as pd

    columns: dict[str, Any] = dict(labels)
    if z.ndim > 2:
        columns = {f"axis {k}": index.ravel() for k, index in enumerate(np.indices(z.shape[:-1]))}

    # The fields keep their titles, since programs look for them.
    names = [f"{name} (z)" if name in fields else name for name in names]
    taken = {*fields, *names}
    blocks = [
        pd.DataFrame({f"{key} (label)" if key in taken else key: columns[key] for key in columns}),
        pd.DataFrame({name: array.ravel() for name, array in fields.items()}),
        pd.DataFrame(z.reshape(-1, len(names)), columns=names),
    ]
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

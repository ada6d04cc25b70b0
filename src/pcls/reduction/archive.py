"""The file format of a reduction: an .npz archive of plain arrays.

Version 1 holds ``format_version``, the arrays in `ARRAYS`, and ``<name>_0``, ``<name>_1``, ... for
each name in `SEQUENCES`. Version 2 adds those of `OPTIONAL` that are known, but for
``schedule``, which version 3 adds.
"""

import zipfile
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import IO, Any

import numpy as np

from pcls._utils.files import atomic_write

FORMAT_VERSION = 3
ARRAYS = ("offsets", "keep", "labels", "costs")
OPTIONAL = ("A", "B", "dt", "ranges", "schedule")
SEQUENCES = ("bases", "weights", "biases")


def write(file: str | PathLike[str] | IO[bytes], fields: dict[str, Any]) -> None:
    """Store the fields of a reduction. A file on disk is replaced whole or not at all."""
    arrays: dict[str, Any] = {name: np.asarray(fields[name]) for name in ARRAYS}
    arrays |= {f"{name}_{i}": part for name in SEQUENCES for i, part in enumerate(fields[name])}
    arrays |= {name: fields[name] for name in OPTIONAL if fields[name] is not None}
    with ExitStack() as stack:
        if isinstance(file, str | PathLike):
            file = stack.enter_context(stack.enter_context(atomic_write(Path(file))).open("wb"))
        np.savez(file, format_version=FORMAT_VERSION, **arrays)


def read(file: str | PathLike[str] | IO[bytes]) -> dict[str, Any]:
    """Give back the fields."""
    damaged = f"{file} is not a saved reduction, or is cut short. Train and save it again."
    try:
        with np.load(file, allow_pickle=False) as stored:
            arrays = dict(stored)
        version = int(arrays["format_version"])
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        raise ValueError(damaged) from None
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{file} has format version {version}, and this pcls reads up to {FORMAT_VERSION}. "
            "Upgrade pcls."
        )
    if not {*ARRAYS, *(f"{name}_0" for name in SEQUENCES)} <= arrays.keys():
        raise ValueError(damaged)
    fields: dict[str, Any] = {name: arrays.get(name) for name in (*ARRAYS, *OPTIONAL)}
    for name in SEQUENCES:
        parts = sum(key.startswith(f"{name}_") for key in arrays)
        fields[name] = tuple(arrays[f"{name}_{i}"] for i in range(parts))
    return fields

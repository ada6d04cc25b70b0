"""The file format of a reduction: an .npz archive of plain arrays, without pickle.

- Version 1 holds ``format_version``, the arrays in `REQUIRED`, and ``<name>_0``, ``<name>_1``, ...
  for each name in `SEQUENCES`.
- Version 2 adds ``A``, ``B``, ``dt`` and ``ranges``, each only if it is known.
- Version 3 adds ``schedule``, if it is known.
"""

import zipfile
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import IO, Any

import numpy as np

from pcls._utils.files import atomic_write

FORMAT_VERSION = 3
REQUIRED = ("offsets", "keep", "labels", "costs")
OPTIONAL = ("A", "B", "dt", "ranges", "schedule")
SEQUENCES = ("bases", "weights", "biases")


def write(file: str | PathLike[str] | IO[bytes], fields: dict[str, Any]) -> None:
    """Store the fields of a reduction. A file on disk is replaced atomically."""
    arrays: dict[str, Any] = {name: np.asarray(fields[name]) for name in REQUIRED}
    for name in SEQUENCES:
        for i, array in enumerate(fields[name]):
            arrays[f"{name}_{i}"] = array
    for name in OPTIONAL:
        if fields[name] is not None:
            arrays[name] = fields[name]

    with ExitStack() as stack:
        if isinstance(file, str | PathLike):
            temporary_path = stack.enter_context(atomic_write(Path(file)))
            file = stack.enter_context(temporary_path.open("wb"))
        np.savez(file, format_version=FORMAT_VERSION, **arrays)


def read(file: str | PathLike[str] | IO[bytes]) -> dict[str, Any]:
    """Return the stored fields of a reduction, with None for each optional one that is absent."""
    damaged_message = f"{file} is not a saved reduction, or is truncated. Train and save it again."
    try:
        with np.load(file, allow_pickle=False) as stored:
            arrays = dict(stored)
        version = int(arrays["format_version"])
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        raise ValueError(damaged_message) from None

    if version > FORMAT_VERSION:
        raise ValueError(
            f"{file} has format version {version}, and this pcls reads up to {FORMAT_VERSION}. "
            "Upgrade pcls."
        )
    required_keys = [*REQUIRED, *(f"{name}_0" for name in SEQUENCES)]
    if any(key not in arrays for key in required_keys):
        raise ValueError(damaged_message)

    fields: dict[str, Any] = {name: arrays.get(name) for name in (*REQUIRED, *OPTIONAL)}
    for name in SEQUENCES:
        keys = [key for key in arrays if key.startswith(f"{name}_")]
        fields[name] = tuple(arrays[f"{name}_{i}"] for i in range(len(keys)))
    return fields

"""The variables of .npz and .mat files, each read only when it is wanted. Nothing is unpickled."""

import math
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from pcls.problems.limits import require_memory

Variables = dict[str, Callable[[], Any]]

_SHRINK = "Use a smaller model."
OPAQUE = (
    "holds a MATLAB object, such as an ss model, which only MATLAB can open. "
    "There, run [A, B, C, D, Ts] = ssdata(sys) and save those."
)


def npz_variables(path: Path) -> Variables:
    """List the arrays of a NumPy archive."""

    def read(member: zipfile.ZipInfo) -> Any:
        name = member.filename.removesuffix(".npy")
        require_memory(name, member.file_size / 8, _SHRINK)
        with zipfile.ZipFile(path) as archive, archive.open(member) as file:
            try:
                return np.lib.format.read_array(file, allow_pickle=False)
            except ValueError:
                raise ValueError(
                    f"{name} is damaged or holds Python objects, which would have to be unpickled. "
                    "Save dense arrays of numbers, with np.inf in place of None."
                ) from None

    with zipfile.ZipFile(path) as archive:
        return {m.filename.removesuffix(".npy"): partial(read, m) for m in archive.infolist()}


def mat_variables(path: Path) -> Variables:
    """List the variables of a MATLAB file up to version 7."""
    import scipy.io

    def convert(value: Any, name: str) -> Any:
        if isinstance(value, scipy.io.matlab.MatlabObject | scipy.io.matlab.MatlabOpaque):
            raise ValueError(f"{name} {OPAQUE}")
        if scipy.sparse.issparse(value):
            return value
        if value.dtype.names and value.size == 1:
            return {key: convert(value[key].item(), key) for key in value.dtype.names}
        return "".join(value) if value.dtype.kind == "U" else value

    def read(name: str, shape: tuple[int, ...]) -> Any:
        require_memory(name, math.prod(shape), _SHRINK)
        return convert(scipy.io.loadmat(path, variable_names=[name])[name], name)

    try:
        listing = scipy.io.whosmat(path)
    except TypeError:  # SciPy cannot list an object, so load all and see
        loaded = scipy.io.loadmat(path)
        return {
            name: partial(convert, value, "A variable" if name == "None" else name)
            for name, value in loaded.items()
            if not name.startswith("__")
        }
    return {name: partial(read, name, shape) for name, shape, _ in listing if name[:2] != "__"}


def hdf5_variables(path: Path) -> Variables:
    """List the variables of a MATLAB 7.3 file, which stores every array transposed."""
    import h5py

    def convert(group: Any, name: str) -> Any:
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            raise ValueError(f"{name} is a link to somewhere else. Save its values.")
        node = group[name]
        if "MATLAB_object_decode" in node.attrs:
            raise ValueError(f"{name} {OPAQUE}")
        if "MATLAB_sparse" in node.attrs:
            entries: list[Any] = [
                node[part][()] if part in node else [] for part in ("data", "ir", "jc")
            ]
            shape = int(node.attrs["MATLAB_sparse"]), len(entries[2]) - 1
            return scipy.sparse.csc_array(tuple(entries), shape)
        if isinstance(node, h5py.Group):
            return {key: convert(node, key) for key in node}
        if node.attrs.get("MATLAB_empty"):
            return np.empty(0)
        require_memory(name, node.size, _SHRINK)
        value = np.asarray(node[()]).T
        if node.attrs.get("MATLAB_class") in (b"char", "char"):
            return "".join(map(chr, value.ravel()))
        return value

    def read(name: str) -> Any:
        with h5py.File(path, "r") as file:
            return convert(file, name)

    with h5py.File(path, "r") as file:
        return {name: partial(read, name) for name in file if not name.startswith("#")}

"""The variables of the binary containers .npz, .mat and HDF5.

A variable is listed with its shape first, and is read only when it is wanted. Nothing is unpickled.
"""

import math
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from pcls.io import matlab_ss
from pcls.problems.labels import LabelError

LARGEST_STRUCT = 100e6
"""The most bytes to which a struct, cell or object may expand. Its inner shapes are not listed."""

_HDF5 = b"\x89HDF"
_MI_COMPRESSED = 15
"""The type code of a compressed element of a .mat file."""

_NESTED = ("struct", "cell", "object", "ss")


class Variable(NamedTuple):
    """A function that reads a value, with its shape and MATLAB class if the file lists them."""

    read: Callable[[], Any]
    shape: tuple[int, ...] = ()
    kind: str = ""


Variables = dict[str, Variable]


@contextmanager
def errors_naming(path: Path) -> Iterator[None]:
    """Raise the errors of reading a file as ValueErrors that start with the file's name.

    An OSError that already names a file, such as FileNotFoundError, passes unchanged.
    """
    try:
        yield
    except ValueError as error:
        prefix = "" if str(error).startswith(str(path)) else f"{path}: "
        kind = LabelError if isinstance(error, LabelError) else ValueError
        raise kind(f"{prefix}{error}") from None
    except (OSError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        if getattr(error, "filename", None):
            raise
        raise ValueError(f"{path} is damaged or cut short ({error}). Save it again.") from None


def binary_format(path: Path) -> str | None:
    """Return "npz", "hdf5" or "mat" from a file's first bytes, or None for a text file."""
    with path.open("rb") as file:
        start = file.read(520)  # The HDF5 signature may follow a header of 512 bytes.

    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):  # This is a zip archive.
        return "npz"
    if start.startswith((b"MATLAB 7.3", _HDF5)) or start[512:].startswith(_HDF5):
        return "hdf5"
    # The 128-byte header of an older .mat file ends with its byte order mark.
    if start[126:128] in (b"IM", b"MI") and b"MATLAB" in start[:128]:
        return "mat"
    if path.suffix.lower() in (".mat", ".npz", ".npy"):
        raise ValueError("Not a file from np.savez, or from MATLAB's save with -v7 or -v7.3.")
    return None


def open_container(path: Path) -> tuple[Variables, str] | None:
    """Return a file's variables and its format, "numpy" or "matlab"; None for a text file.

    An HDF5 file that MATLAB did not write counts as "numpy".
    """
    container = binary_format(path)
    if container == "hdf5":
        with path.open("rb") as file:
            variables, matlab = hdf5_variables(path, file.read(6) == b"MATLAB")
        return variables, "matlab" if matlab else "numpy"
    if container == "mat":
        return mat_variables(path), "matlab"
    return (npz_variables(path), "numpy") if container else None


def from_mapping(content: dict[Any, Any]) -> Variables:
    """List the fields of a mapping as variables."""
    variables = {}
    for name, value in content.items():
        if not isinstance(value, Variable):
            value = Variable(partial(content.get, name), kind=getattr(value, "classname", ""))
        variables[str(name).strip()] = value
    return variables


def npz_variables(path: Path) -> Variables:
    """List the arrays of a NumPy archive."""

    def read(member: zipfile.ZipInfo) -> Any:
        with zipfile.ZipFile(path) as archive, archive.open(member) as file:
            try:
                return np.lib.format.read_array(file, allow_pickle=False)
            except ValueError:
                raise ValueError(
                    f"{member.filename.removesuffix('.npy')} is damaged or holds Python objects, "
                    "which would have to be unpickled. Save dense arrays of numbers, with np.inf "
                    "in place of None."
                ) from None

    def shape(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> tuple[int, ...]:
        with archive.open(member) as file:
            try:
                major, _ = np.lib.format.read_magic(file)
                header = getattr(np.lib.format, f"read_array_header_{min(major, 2)}_0")(file)
            except ValueError:
                return ()
        lengths, _, dtype = header
        if dtype.itemsize > 1024:  # Long strings count by their characters.
            return (*lengths, dtype.itemsize // 4)
        return lengths

    with zipfile.ZipFile(path) as archive:
        return {
            member.filename.removesuffix(".npy"): Variable(
                partial(read, member), shape(archive, member)
            )
            for member in archive.infolist()
        }


def mat_variables(path: Path) -> Variables:
    """List the variables of a MATLAB file up to version 7."""
    import matio

    try:
        listing = matio.whosmat(path)
    except Exception as error:  # The errors of mat-io have no common base class.
        raise OSError(str(error)) from None
    sizes = dict(zip(listing, _expanded_sizes(path), strict=False))

    def read(name: str) -> Any:
        shape, kind = listing[name]
        allowed = LARGEST_STRUCT
        if kind not in _NESTED:
            allowed += 16 * math.prod(shape)  # The widest entry, a complex double, has 16 bytes.
        size = sizes.get(name, 0)
        if size > allowed:
            raise ValueError(
                f"{name} is a {kind} that expands to {size / 1e6:,.0f} MB, and its shapes cannot "
                "be checked first. Save its fields as variables, or save with -v7.3."
            )
        return _read_with_matio(path, name)

    return {
        name: Variable(partial(read, name), tuple(shape), kind)
        for name, (shape, kind) in listing.items()
        if not name.startswith("__")
    }


def _expanded_sizes(path: Path) -> Iterator[int]:
    """Yield the uncompressed size of each variable, which its first bytes declare."""
    with path.open("rb") as file:
        tag = struct.Struct("<II" if file.read(128)[126:] == b"IM" else ">II")
        while len(head := file.read(8)) == 8:
            type_code, size = tag.unpack(head)
            start = file.tell()
            inner_head = b""
            if type_code == _MI_COMPRESSED:
                inner_head = zlib.decompressobj().decompress(file.read(1024), 8)
            yield tag.unpack(inner_head)[1] if len(inner_head) == 8 else size
            file.seek(start + size)


def _read_with_matio(path: Path, name: str) -> Any:
    import matio

    try:
        value = matio.load_from_mat(path, variable_names=[name])[name]
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(
            f"{name} holds a MATLAB object, or is damaged ({error}). {matlab_ss.REMEDY}"
        ) from None
    return _to_python(value)


def _to_python(value: Any) -> Any:
    """Turn a struct into a mapping, a cell array into a list, and text into a string."""
    if not isinstance(value, np.ndarray) or hasattr(value, "classname"):
        return value
    if value.dtype.names and value.size == 1:
        return {key: _to_python(value[key].item()) for key in value.dtype.names}
    if value.dtype.kind == "O":
        return [_to_python(entry) for entry in value.flat]
    return "".join(value.flat) if value.dtype.kind == "U" else value


def hdf5_variables(path: Path, matlab: bool) -> tuple[Variables, bool]:
    """List the variables of an HDF5 file. Also return whether MATLAB wrote it.

    MATLAB stores its arrays with their axes reversed, so they are transposed when they are read.
    """
    import h5py

    def read(place: str) -> Any:
        with h5py.File(path, "r") as file:
            node = file[place]
            if "MATLAB_object_decode" in node.attrs or getattr(node, "dtype", 0) == h5py.ref_dtype:
                variable, *fields = place.strip("/").split("/")
                value = _read_with_matio(path, variable)
                for field in fields:
                    value = value[field]
                return value
            if "MATLAB_sparse" in node.attrs:
                entries: Any = [
                    node[part][()] if part in node else [] for part in ("data", "ir", "jc")
                ]
                return scipy.sparse.csc_array(tuple(entries), shape(node))
            if isinstance(node, h5py.Group):
                return list_group(node)
            if node.attrs.get("MATLAB_empty"):
                return np.empty(0)
            if h5py.check_string_dtype(node.dtype):
                return np.asarray(node.asstr()[()]).tolist()
            value = np.asarray(node[()])
            if matlab:
                value = value.T
            if kind(node) == "char":
                return "".join(map(chr, value.ravel()))
            return value

    def shape(node: Any) -> tuple[int, ...]:
        if "MATLAB_sparse" in node.attrs:
            return int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
        stored = tuple(getattr(node, "shape", None) or ())
        return stored[::-1] if matlab else stored

    def kind(node: Any) -> str:
        name = "sparse" if "MATLAB_sparse" in node.attrs else node.attrs.get("MATLAB_class", "")
        return name.decode() if isinstance(name, bytes) else str(name)

    def refuse_link(name: str) -> None:
        raise ValueError(f"{name} is a link to somewhere else. Save its values.")

    def list_group(group: Any) -> Variables:
        variables = {}
        for name in group:
            if name.startswith("#"):  # MATLAB keeps its internal data under such names.
                continue
            if isinstance(group.get(name, getlink=True), h5py.HardLink):
                node = group[name]
                reader = partial(read, f"{group.name}/{name}")
                variables[name] = Variable(reader, shape(node), kind(node))
            else:
                variables[name] = Variable(partial(refuse_link, name))
        return variables

    with h5py.File(path, "r") as file:
        matlab = matlab or any(variable.kind for variable in list_group(file).values())
        return list_group(file), matlab

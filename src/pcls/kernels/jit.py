"""The two decorators that compile every kernel with the same options."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-add is the only liberty taken with IEEE arithmetic.
OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy"}

_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_EDITION = hashlib.sha256(_SOURCES).hexdigest()[:10]


def kernel(function: Function) -> Function:
    """Compile an entry point on first use, and keep the machine code on disk.

    Numba's cache does not notice edits to callees in other files. It does file code under the
    function's qualified name, so that name carries a digest of this whole folder.
    """
    function.__qualname__ += f"_{_EDITION}"
    return cast(Function, numba.njit(cache=True, **OPTIONS)(function))


def inline(function: Function) -> Function:
    """Compile a helper into its callers. It cannot allocate, and counts no references."""
    return cast(Function, numba.njit(forceinline=True, _nrt=False, **OPTIONS)(function))

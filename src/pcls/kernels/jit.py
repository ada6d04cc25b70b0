"""The two decorators that compile every kernel with the same options."""

import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-add is the only liberty taken with IEEE arithmetic.
OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy"}


def _edition(module: str) -> str:
    """Hash a kernel module's source, with that of the kernel modules it imports."""
    modules = [module]
    digest = hashlib.sha256()
    for name in modules:
        source = Path(__file__).with_name(f"{name}.py").read_bytes()
        digest.update(source)
        imported = re.findall(r"^from pcls\.kernels\.(\w+) import", source.decode(), re.MULTILINE)
        modules += [other for other in imported if other not in modules]
    return digest.hexdigest()[:10]


def kernel(function: Function) -> Function:
    """Compile an entry point on first use, and keep the machine code on disk.

    Numba's cache does not notice edits to callees in other files. It does file code under the
    function's qualified name, so that name carries a digest of the files it may call.
    """
    function.__qualname__ += "_" + _edition(function.__module__.rpartition(".")[2])
    return cast(Function, numba.njit(cache=True, **OPTIONS)(function))


def inline(function: Function) -> Function:
    """Compile a helper into its callers. It cannot allocate, and counts no references."""
    return cast(Function, numba.njit(forceinline=True, _nrt=False, **OPTIONS)(function))

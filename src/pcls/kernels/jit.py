"""The decorators that compile every kernel with the same options."""

import hashlib
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from pcls.kernels.compact import Compact

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-add is the only liberty taken with IEEE arithmetic.
OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy"}
_COMPACT = OPTIONS | {"pipeline_class": Compact, "no_rewrites": True, "no_cfunc_wrapper": True}
_HELPER = _COMPACT | {"_nrt": False}


@cache
def _edition(module: str) -> str:
    """Hash a kernel module's source, with that of the kernel modules it imports."""
    modules = [module]
    digest = hashlib.sha256()
    for name in modules:
        source = Path(__file__).parent.joinpath(name.replace(".", "/") + ".py").read_bytes()
        digest.update(source)
        imported = re.findall(r"^from pcls\.kernels\.([\w.]+) import", source.decode(), re.M)
        modules += [other for other in imported if other not in modules]
    return digest.hexdigest()[:10]


def kernel(function: Function, options: dict[str, Any] = _COMPACT) -> Function:
    """Compile an entry point on first use, and keep the machine code on disk.

    Numba's cache does not notice edits to callees in other files. It does file code under the
    function's qualified name, so that name carries a digest of the files it may call.
    """
    function.__qualname__ += "_" + _edition(function.__module__.removeprefix("pcls.kernels."))
    dispatcher = numba.njit(**options)(function)
    with suppress(RuntimeError):  # no folder can be written to, so each process compiles
        dispatcher.enable_caching()
    return cast(Function, dispatcher)


def vectorized_kernel(function: Function) -> Function:
    """Do so for long plain loops, which the compiler should unroll and vectorize."""
    return kernel(function, OPTIONS)


def inline(function: Function) -> Function:
    """Compile a helper into its callers, anew for each constant argument.

    Like all helpers it cannot allocate, and counts no references.
    """
    return cast(
        Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **_HELPER)(function)
    )


def routine(function: Function) -> Function:
    """Compile a helper once, whatever constants its callers pass."""
    return cast(Function, register_jitable(**_HELPER)(function))


def short_routine(function: Function) -> Function:
    """Do so, and copy it into its callers."""
    return cast(Function, register_jitable(forceinline=True, **_HELPER)(function))


class _Notice(event.Listener):
    """Tells a person at a terminal, once, why nothing seems to happen."""

    given = False

    def on_start(self, happening: Any) -> None:
        module = happening.data["dispatcher"].py_func.__module__
        if self.given or not str(module).startswith("pcls."):
            return
        self.given = True
        if sys.stderr is not None and sys.stderr.isatty():
            print("pcls is compiling its kernels. Later runs will reuse them.", file=sys.stderr)

    def on_end(self, happening: Any) -> None:
        """The result speaks for itself."""


event.register("numba:compile", _Notice())

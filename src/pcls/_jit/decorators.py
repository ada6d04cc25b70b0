"""The decorators that compile every kernel with the same options."""

import hashlib
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from pcls._jit.numba_internals import IncompatibleNumbaError, event, types
from pcls._jit.pipeline import compact_options

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-add is the only liberty taken with IEEE arithmetic.
OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy"}
_COMPACT = OPTIONS | compact_options() | {"no_rewrites": True, "no_cfunc_wrapper": True}
_HELPER = _COMPACT | {"_nrt": False}


@cache
def _source_digest(module: str) -> str:
    """Hash a module's source, with that of every module of the library that it imports."""
    modules = [module]
    digest = hashlib.sha256()
    for name in modules:
        source = (Path(__file__).parents[2] / (name.replace(".", "/") + ".py")).read_bytes()
        digest.update(source)
        for imported in re.findall(r"^from (pcls\.[\w.]+) import", source.decode(), re.M):
            if imported not in modules:
                modules.append(imported)
    return digest.hexdigest()[:10]


@contextmanager
def _enabled() -> Iterator[None]:
    """Set NUMBA_DISABLE_JIT aside. It is for the user's own code: kernels cannot run as Python."""
    disabled = numba.config.DISABLE_JIT
    numba.config.DISABLE_JIT = 0
    try:
        yield
    finally:
        numba.config.DISABLE_JIT = disabled


def jit(function: Function, **options: Any) -> Function:
    """Do what ``numba.njit`` does, whatever the environment says."""
    with _enabled():
        return cast(Function, numba.njit(**options)(function))


def kernel(function: Function, options: dict[str, Any] = _COMPACT) -> Function:
    """Compile an entry point on first use, and keep the machine code on disk.

    Numba's cache does not notice edits to callees in other files. It does file code under the
    function's qualified name, so that name carries a digest of the files it may call.
    """
    function.__qualname__ += "_" + _source_digest(function.__module__)
    dispatcher: Any = _for_any_constants(jit(function, **options))
    with suppress(RuntimeError, AttributeError):  # without a cache, each process compiles
        dispatcher.enable_caching()
    compile_for = dispatcher.compile

    def compile_or_explain(signature: Any) -> Any:
        try:
            with _enabled():
                return compile_for(signature)
        except (OSError, MemoryError):
            raise
        except Exception as error:
            raise IncompatibleNumbaError(error) from error

    dispatcher.compile = compile_or_explain
    return cast(Function, dispatcher)


def vectorized_kernel(function: Function) -> Function:
    """Do so for long plain loops, which the compiler should unroll and vectorize."""
    return kernel(function, OPTIONS)


def inline(function: Function) -> Function:
    """Compile a helper into its callers, anew for each constant argument.

    Like all helpers it cannot allocate, and counts no references.
    """
    return jit(function, forceinline=True, no_cpython_wrapper=True, **_HELPER)


def subroutine(function: Function, **options: Any) -> Function:
    """Compile a helper once, whoever calls it and whatever constants they pass."""
    return _for_any_constants(jit(function, no_cpython_wrapper=True, **_HELPER, **options))


def _for_any_constants(function: Function) -> Function:
    dispatcher: Any = function
    with suppress(AttributeError):  # or it takes longer to compile
        typed = dispatcher.get_call_template
        dispatcher.get_call_template = lambda given, named: typed(
            tuple(map(types.unliteral, given)), named
        )
    return function


def inline_subroutine(function: Function) -> Function:
    """Do so, and copy it into its callers."""
    return subroutine(function, forceinline=True)


def source_inlined(function: Function) -> Function:
    """Paste a helper's source into its callers.

    It is for one that calls the solver: by itself it would compile a copy of all that once more.
    """
    return subroutine(function, inline="always")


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

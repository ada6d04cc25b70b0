"""The decorators that compile the library's kernels, in place of ``numba.njit``.

A *kernel* is a compiled function that Python calls. It is compiled on first use, and its machine
code is cached on disk. A *helper* can be called only from compiled code, and is cached as part of
each kernel that uses it. Helpers cannot allocate arrays, and so need no reference counting.

===================  ===========================================================================
`kernel`             A kernel that is optimized for size; see `pcls._jit.pipeline`.
`vectorized_kernel`  A kernel with long plain loops, which LLVM should unroll and vectorize.
`subroutine`         A helper that is compiled once, and called.
`inline_subroutine`  A helper that is compiled once, and inlined by LLVM.
`inline`             A helper that is compiled for each constant argument, and inlined by LLVM.
`source_inlined`     A helper that Numba inlines before typing, and never compiles on its own.
`jit`                ``numba.njit`` with no further options, as for a function that allocates.
===================  ===========================================================================
"""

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

_ARITHMETIC_OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy"}
"""Fused multiply-add is the only departure from IEEE arithmetic. A division by zero gives infinity
or NaN, as in NumPy, and raises no exception."""

_COMPACT_OPTIONS = (
    _ARITHMETIC_OPTIONS | compact_options() | {"no_rewrites": True, "no_cfunc_wrapper": True}
)
"""These also skip Numba's rewriting passes and its wrapper for C callers, to compile faster."""

_HELPER_OPTIONS = _COMPACT_OPTIONS | {"_nrt": False, "no_cpython_wrapper": True}
"""These also leave out Numba's runtime, which manages memory, and the wrapper for Python."""

_SOURCE_ROOT = Path(__file__).parents[2]
_LIBRARY_IMPORT = re.compile(r"^from (pcls\.[\w.]+) import", re.MULTILINE)


def jit(function: Function, **options: Any) -> Function:
    """Apply ``numba.njit`` with the given options, even if NUMBA_DISABLE_JIT is set."""
    with _jit_enabled():
        return cast(Function, numba.njit(**options)(function))


def kernel(function: Function, options: dict[str, Any] = _COMPACT_OPTIONS) -> Function:
    """Compile an entry point on first use, and cache its machine code on disk.

    Numba's cache does not notice edits to callees in other files. But it stores code under the
    function's qualified name, so a digest of all the files that it may call is added to that name.
    A failure to compile, unless it is an OSError or a MemoryError, is raised as an
    `IncompatibleNumbaError`.
    """
    function.__qualname__ += "_" + _source_digest(function.__module__)
    dispatcher: Any = _ignore_literals(jit(function, **options))
    with suppress(RuntimeError, AttributeError):  # Without a cache, each process compiles.
        dispatcher.enable_caching()
    numba_compile = dispatcher.compile

    def compile_or_explain(signature: Any) -> Any:
        try:
            with _jit_enabled():
                return numba_compile(signature)
        except (OSError, MemoryError):
            raise
        except Exception as error:
            raise IncompatibleNumbaError(error) from error

    dispatcher.compile = compile_or_explain
    return cast(Function, dispatcher)


def vectorized_kernel(function: Function) -> Function:
    """Compile an entry point like `kernel`, but let LLVM unroll and vectorize its loops."""
    return kernel(function, _ARITHMETIC_OPTIONS)


def subroutine(function: Function, **options: Any) -> Function:
    """Compile a helper once for each list of argument types, whatever constants are passed."""
    return _ignore_literals(jit(function, **_HELPER_OPTIONS, **options))


def inline_subroutine(function: Function) -> Function:
    """Compile a helper like `subroutine`, and have LLVM inline it into its callers."""
    return subroutine(function, forceinline=True)


def inline(function: Function) -> Function:
    """Compile a helper anew for each constant argument, and have LLVM inline it."""
    return jit(function, forceinline=True, **_HELPER_OPTIONS)


def source_inlined(function: Function) -> Function:
    """Have Numba paste a helper's code into its callers before it compiles them.

    This is for a helper that calls the solver. Compiled on its own, it would get a further copy of
    the whole solver, which LLVM would optimize once more.
    """
    return subroutine(function, inline="always")


@cache
def _source_digest(module: str) -> str:
    """Hash the source of a module, and of all library modules that it imports, even indirectly.

    Only unindented imports of the form ``from pcls.package.module import name`` are followed.
    """
    digest = hashlib.sha256()
    modules = [module]
    for name in modules:  # The list grows while it is traversed.
        source = (_SOURCE_ROOT / (name.replace(".", "/") + ".py")).read_bytes()
        digest.update(source)
        for imported in _LIBRARY_IMPORT.findall(source.decode()):
            if imported not in modules:
                modules.append(imported)
    return digest.hexdigest()[:10]


@contextmanager
def _jit_enabled() -> Iterator[None]:
    """Override NUMBA_DISABLE_JIT. It is meant for the user's code: kernels cannot run as Python."""
    was_disabled = numba.config.DISABLE_JIT
    numba.config.DISABLE_JIT = 0
    try:
        yield
    finally:
        numba.config.DISABLE_JIT = was_disabled


def _ignore_literals(function: Function) -> Function:
    """Keep Numba from compiling a function again for each constant that a caller passes.

    Numba gives a constant such as 0 a *literal* type of its own. This replaces it by the plain type
    before Numba looks for a compiled version.
    """
    dispatcher: Any = function
    with suppress(AttributeError):  # If Numba drops this method, compiling only takes longer.
        get_call_template = dispatcher.get_call_template

        def get_template_for_plain_types(positional: Any, keywords: Any) -> Any:
            plain_positional = tuple(map(types.unliteral, positional))
            plain_keywords = {name: types.unliteral(kind) for name, kind in dict(keywords).items()}
            return get_call_template(plain_positional, plain_keywords)

        dispatcher.get_call_template = get_template_for_plain_types
    return function


class _CompilationNotice(event.Listener):
    """Explains the delay, once, to a user at a terminal when the first kernel is compiled."""

    was_shown = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__
        if self.was_shown or not str(module).startswith("pcls."):
            return
        self.was_shown = True
        if sys.stderr is not None and sys.stderr.isatty():
            print("pcls is compiling its kernels. Later runs will reuse them.", file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        """Do nothing. Numba requires a listener to have this method."""


event.register("numba:compile", _CompilationNotice())

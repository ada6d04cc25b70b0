"""Compiling the solver for size.

Its loops make a few turns each, and are vectorized by hand. Unrolling them, and copying routines
into their callers, would double the time that a first solve spends compiling.
"""

from typing import Any, cast

from numba.core import compiler, lowering, typed_passes
from numba.core.compiler_machinery import register_pass
from numba.extending import register_jitable

from pcls.kernels.jit import HELPER, Function, cached


class _Lower(lowering.Lower):
    def setup_function(self, description: Any) -> None:
        super().setup_function(description)
        self.function.attributes.add("optsize")
        if "alwaysinline" not in self.function.attributes:
            self.function.attributes.add("noinline")


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name, lowering_class = "pcls_compact_lowering", _Lower


class _Compiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_Lowering if step is typed_passes.NativeLowering else step, description)
            for step, description in pipeline.passes
        ]
        return [pipeline]


_OPTIONS: dict[str, Any] = {"pipeline_class": _Compiler, "no_rewrites": True}


def kernel(function: Function) -> Function:
    """Compile an entry point on first use, and keep the machine code on disk."""
    return cached(function, **_OPTIONS)


def routine(function: Function) -> Function:
    """Compile a helper once for all its callers. It cannot allocate."""
    return cast(Function, register_jitable(**HELPER, **_OPTIONS)(function))


def inline(function: Function) -> Function:
    """Compile a short helper into its callers."""
    return cast(Function, register_jitable(**HELPER, **_OPTIONS, forceinline=True)(function))

"""A compiler that optimizes for size.

Loops in the kernels make a few turns each, and are vectorized by hand. Unrolling them makes small
problems slower, and together with copying routines into their callers doubles the time to compile.
"""

from contextlib import suppress
from typing import Any


def compact_options() -> dict[str, Any]:
    """Give the options that select it. Without the parts that it needs, Numba's own serves."""
    try:
        return {"pipeline_class": _compiler()}
    except (ImportError, AttributeError):
        return {}


def _compiler() -> type:
    from numba.core import compiler, lowering, typed_passes
    from numba.core.compiler_machinery import register_pass

    usual = compiler.DefaultPassBuilder.define_nopython_pipeline
    native = typed_passes.NativeLowering

    class Lower(lowering.Lower):
        def setup_function(self, description: Any) -> None:
            super().setup_function(description)
            with suppress(AttributeError, ValueError):
                self.function.attributes.add("optsize")
                if "alwaysinline" not in self.function.attributes:
                    self.function.attributes.add("noinline")

    @register_pass(mutates_CFG=True, analysis_only=False)
    class Lowering(typed_passes.NativeLowering):
        _name = "pcls_compact_lowering"
        lowering_class = Lower

    class Compact(compiler.CompilerBase):
        """Numba's usual passes, with each function marked for LLVM."""

        def define_pipelines(self) -> list[Any]:
            pipeline = usual(self.state)
            pipeline.passes = [
                (Lowering if step is native else step, words) for step, words in pipeline.passes
            ]
            return [pipeline]

    return Compact

"""A Numba compiler pipeline that optimizes for code size.

The loops in the kernels run only a few iterations each, and are vectorized explicitly. Unrolling
them makes small problems slower. Together with inlining subroutines, it also doubles the time to
compile. Numba has no option against either for a single function. So this pipeline replaces its
lowering pass by one that marks each function with the LLVM attribute `optsize`, and also with
`noinline` unless the function has asked to be inlined.
"""

from contextlib import suppress
from typing import Any


def compact_options() -> dict[str, Any]:
    """Return the options of ``numba.njit`` that select the pipeline.

    If this release of Numba lacks a part that the pipeline needs, the result is empty, so that
    Numba uses its default pipeline.
    """
    try:
        return {"pipeline_class": _define_compiler()}
    except (ImportError, AttributeError):
        return {}


def _define_compiler() -> type:
    """Define the compiler class. The imports are local because they are allowed to fail."""
    from numba.core import compiler, lowering, typed_passes
    from numba.core.compiler_machinery import register_pass

    define_default_pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline
    default_lowering_pass = typed_passes.NativeLowering

    class CompactLower(lowering.Lower):
        """Emits a function as Numba does, and adds the attributes."""

        def setup_function(self, description: Any) -> None:
            super().setup_function(description)
            with suppress(AttributeError, ValueError):
                self.function.attributes.add("optsize")
                if "alwaysinline" not in self.function.attributes:
                    self.function.attributes.add("noinline")

    @register_pass(mutates_CFG=True, analysis_only=False)
    class CompactLoweringPass(typed_passes.NativeLowering):
        """The compiler pass that runs `CompactLower`."""

        _name = "pcls_compact_lowering"
        lowering_class = CompactLower

    class CompactCompiler(compiler.CompilerBase):
        """Numba's default passes, with the lowering pass replaced."""

        def define_pipelines(self) -> list[Any]:
            pipeline = define_default_pipeline(self.state)
            for index, (compiler_pass, description) in enumerate(pipeline.passes):
                if compiler_pass is default_lowering_pass:
                    pipeline.passes[index] = (CompactLoweringPass, description)
            return [pipeline]

    return CompactCompiler

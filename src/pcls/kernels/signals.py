"""Ctrl-C within a kernel."""

from typing import Any

from pcls.kernels.insides import cgutils, intrinsic, ir, types
from pcls.kernels.lanes import call


@intrinsic
def heed_signals(_: Any) -> Any:
    """Run Python's signal handlers, and leave with what they raise. It takes a few nanoseconds.

    The kernel must hold the interpreter's lock.
    """

    def emit(context: Any, builder: Any, *_: Any) -> None:
        raised = call(builder, "PyErr_CheckSignals", ir.IntType(32), [])
        with builder.if_then(cgutils.is_not_null(builder, raised), likely=False):
            context.call_conv.return_exc(builder)

    return types.void(), emit

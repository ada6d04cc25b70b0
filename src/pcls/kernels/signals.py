"""The interpreter's lock, and Ctrl-C, within a kernel."""

from typing import Any

from pcls.kernels.insides import cgutils, intrinsic, ir, types
from pcls.kernels.lanes import call

LISTENING, DETACHED, RECALLED = range(3)
"""A kernel's `attention`: it holds the lock, it may not, or it does not and is to stop."""

_THREAD = ir.IntType(8).as_pointer()


def _take_lock(builder: Any) -> None:
    thread = call(builder, "PyGILState_GetThisThreadState", _THREAD, [])
    call(builder, "PyEval_RestoreThread", ir.VoidType(), [thread])


@intrinsic
def detach(_: Any) -> Any:
    """Let go of the lock. Numba's `nogil` would do so in every call, and short ones wait for it."""

    def emit(context: Any, builder: Any, *_: Any) -> None:
        call(builder, "PyEval_SaveThread", _THREAD, [])

    return types.void(), emit


@intrinsic
def attach(_: Any) -> Any:
    """Take the lock back."""
    return types.void(), lambda context, builder, *_: _take_lock(builder)


@intrinsic
def heed_signals(_: Any, attention: Any) -> Any:
    """Run Python's signal handlers and leave with what they raise, or leave if recalled.

    It takes a few nanoseconds.
    """

    def emit(context: Any, builder: Any, _: Any, given: Any) -> None:
        (state,) = given
        with builder.if_then(builder.icmp_signed("==", state, state.type(LISTENING))):
            raised = call(builder, "PyErr_CheckSignals", ir.IntType(32), [])
            with builder.if_then(cgutils.is_not_null(builder, raised), likely=False):
                context.call_conv.return_exc(builder)
        with builder.if_then(builder.icmp_signed("==", state, state.type(RECALLED)), likely=False):
            _take_lock(builder)
            context.call_conv.return_user_exc(builder, InterruptedError)

    return types.void(types.int64), emit

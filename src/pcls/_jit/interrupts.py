"""The interpreter's lock, and Ctrl-C, within a kernel."""

from typing import Any

from pcls._jit.numba_internals import cgutils, intrinsic, ir, types
from pcls._jit.simd import emit_call

HOLDS_GIL, GIL_RELEASED, CANCELLED = range(3)
"""A kernel's `attention`: it holds the lock, it may not, or it does not and is to stop."""

_THREAD = ir.IntType(8).as_pointer()


def _take_lock(builder: Any) -> None:
    thread = emit_call(builder, "PyGILState_GetThisThreadState", _THREAD, [])
    emit_call(builder, "PyEval_RestoreThread", ir.VoidType(), [thread])


@intrinsic
def release_gil(_: Any) -> Any:
    """Let go of the lock. Numba's `nogil` would do so in every call, and short ones wait for it."""

    def emit(context: Any, builder: Any, *_: Any) -> None:
        emit_call(builder, "PyEval_SaveThread", _THREAD, [])

    return types.void(), emit


@intrinsic
def acquire_gil(_: Any) -> Any:
    """Take the lock back."""
    return types.void(), lambda context, builder, *_: _take_lock(builder)


@intrinsic
def check_interrupt(_: Any, attention: Any) -> Any:
    """Run Python's signal handlers and leave with what they raise, or leave if recalled.

    It takes a few nanoseconds.
    """

    def emit(context: Any, builder: Any, _: Any, given: Any) -> None:
        (state,) = given
        with builder.if_then(builder.icmp_signed("==", state, state.type(HOLDS_GIL))):
            raised = emit_call(builder, "PyErr_CheckSignals", ir.IntType(32), [])
            with builder.if_then(cgutils.is_not_null(builder, raised), likely=False):
                context.call_conv.return_exc(builder)
        with builder.if_then(builder.icmp_signed("==", state, state.type(CANCELLED)), likely=False):
            _take_lock(builder)
            context.call_conv.return_user_exc(builder, InterruptedError)

    return types.void(types.int64), emit

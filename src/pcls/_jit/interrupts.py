"""Ctrl-C, cancellation and the global interpreter lock (GIL), inside a kernel.

Python runs its signal handlers between bytecodes, so Ctrl-C cannot stop an ordinary Numba function.
The intrinsics here call Python's C API from compiled code, and kernels call `check_interrupt` in
their long loops.

The handlers run only in the main thread, and only while it holds the GIL. A worker thread, which
has released the GIL, is stopped in another way: the main thread writes `CANCELLED` into the word of
memory from which that worker reads its interrupt mode.
"""

from typing import Any

from pcls._jit.numba_internals import cgutils, intrinsic, ir, types
from pcls._jit.simd import emit_call

# The interrupt modes.
HOLDS_GIL = 0
"""The kernel holds the GIL, and runs Python's signal handlers."""
GIL_RELEASED = 1
"""The kernel may have released the GIL, and must not call into Python."""
CANCELLED = 2
"""The kernel has released the GIL, and is asked to stop."""

_THREAD_STATE = ir.IntType(8).as_pointer()
"""The IR type of a ``PyThreadState *``."""


def _emit_acquire_gil(builder: Any) -> None:
    """Emit the calls that take the GIL back."""
    thread_state = emit_call(builder, "PyGILState_GetThisThreadState", _THREAD_STATE, [])
    emit_call(builder, "PyEval_RestoreThread", ir.VoidType(), [thread_state])


@intrinsic
def release_gil(typing_context: Any) -> Any:
    """Release the GIL. The kernel must call `acquire_gil` before it returns.

    Numba's option `nogil` would release it in every call, so that even short calls would have to
    wait to get it back.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        emit_call(builder, "PyEval_SaveThread", _THREAD_STATE, [])

    return types.void(), emit


@intrinsic
def acquire_gil(typing_context: Any) -> Any:
    """Take the GIL back after `release_gil`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        _emit_acquire_gil(builder)

    return types.void(), emit


@intrinsic
def check_interrupt(typing_context: Any, mode: Any) -> Any:
    """Leave the kernel with an exception if it has been interrupted. This takes a few nanoseconds.

    In the mode HOLDS_GIL, run Python's signal handlers and propagate what they raise. In the mode
    CANCELLED, take the GIL back and raise `InterruptedError`.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        current_mode = arguments[0]

        holds_gil = builder.icmp_signed("==", current_mode, current_mode.type(HOLDS_GIL))
        with builder.if_then(holds_gil):
            raised = emit_call(builder, "PyErr_CheckSignals", ir.IntType(32), [])
            with builder.if_then(cgutils.is_not_null(builder, raised), likely=False):
                context.call_conv.return_exc(builder)

        is_cancelled = builder.icmp_signed("==", current_mode, current_mode.type(CANCELLED))
        with builder.if_then(is_cancelled, likely=False):
            _emit_acquire_gil(builder)
            context.call_conv.return_user_exc(builder, InterruptedError)

    return types.void(types.int64), emit

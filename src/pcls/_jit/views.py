"""The arrays of an arena as kernels see them: just an address and strides.

Unlike Numba's arrays, an `ArenaView` has no shape, no reference count and no negative indices, so
it compiles to very little code. No index is checked. These are all its operations:

======================  ====================================================================
``a[i, j]``             Read an entry. Fewer indices than axes give a view, such as a row.
``a[i, j] = scalar``    Write an entry.
``a[i, j] = vector``    Write the `VLEN` entries from ``a[i, j]`` on, from a SIMD vector.
``vload(row, j)``       Read the `VLEN` entries from ``row[j]`` on, as a SIMD vector.
``slice_from(row, j)``  Return the view ``row[j:]``.
======================  ====================================================================

The vector loads and stores have no mask, so they need rows that are padded to a multiple of `VLEN`
entries. The arena pads only the end of each array. To pad the rows of a matrix, give its last axis
a length from `pcls._jit.arena.padded`. Without a mask the processor can forward a stored vector to
the next load at once, on which the speed of a recursion over small stages depends.
"""

import operator
from typing import Any

from pcls._jit.numba_internals import (
    cgutils,
    intrinsic,
    ir,
    lower_builtin,
    models,
    register_model,
    type_callable,
    types,
)
from pcls._jit.simd import VLEN, Lanes

_WORD = ir.IntType(64)
_WORD_BYTES = 8

# A SIMD vector of an arena, as Numba's type and as LLVM's.
_LANES = Lanes(types.float64, VLEN)
_VECTOR = ir.VectorType(ir.DoubleType(), VLEN)


class ArenaView(types.Type):
    """The Numba type of an arena's array with `ndim` axes."""

    def __init__(self, dtype: Any, ndim: int) -> None:
        self.dtype = dtype
        self.ndim = ndim
        super().__init__(name=f"ArenaView({dtype}, {ndim})")


def _struct_type(ndim: int) -> Any:
    """Return the IR type of a view: its address, and the strides of all axes but the last."""
    strides = [_WORD] * (ndim - 1)
    return ir.LiteralStructType([_WORD.as_pointer(), *strides])


@register_model(ArenaView)
class _ArenaViewModel(models.PrimitiveModel):
    """A view is represented by that struct."""

    def __init__(self, manager: Any, view_type: ArenaView) -> None:
        super().__init__(manager, view_type, _struct_type(view_type.ndim))


def make_view(builder: Any, address: Any, strides: list[Any]) -> Any:
    """Emit a view, given its address and the strides, in words, of all axes but the last."""
    view = ir.Constant(_struct_type(len(strides) + 1), ir.Undefined)
    for position, member in enumerate([address, *strides]):
        view = builder.insert_value(view, member, position)
    return view


def _emit_address(builder: Any, view: Any, index: Any) -> tuple[Any, list[Any]]:
    """Emit the address at an index or a tuple of indices. Also return the strides that remain."""
    n_members = len(view.type.elements)
    address, *strides = [builder.extract_value(view, i) for i in range(n_members)]
    indices = [index] if index.type == _WORD else cgutils.unpack_tuple(builder, index)
    for i, stride in zip(indices, [*strides, _WORD(1)], strict=False):
        address = builder.gep(address, [builder.mul(i, stride)])
    return address, strides[len(indices) :]


@type_callable(operator.getitem)
def _type_getitem(typing_context: Any) -> Any:
    """Return the typing rule for ``view[index]``."""

    def result_type(view: Any, index: Any) -> Any:
        if not isinstance(view, ArenaView):
            return None  # This rule does not apply.
        n_indices = len(index) if isinstance(index, types.BaseTuple) else 1
        if n_indices == view.ndim:
            return view.dtype
        return ArenaView(view.dtype, view.ndim - n_indices)

    return result_type


@lower_builtin(operator.getitem, ArenaView, types.Any)
def _lower_getitem(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit ``view[index]``."""
    view, index = arguments
    address, strides = _emit_address(builder, view, index)
    if isinstance(signature.return_type, ArenaView):
        return make_view(builder, address, strides)
    entry_type = context.get_value_type(signature.return_type)
    return builder.load(builder.bitcast(address, entry_type.as_pointer()))


@type_callable(operator.setitem)
def _type_setitem(typing_context: Any) -> Any:
    """Return the typing rule for ``view[index] = value``."""

    def result_type(view: Any, index: Any, value: Any) -> Any:
        return types.void if isinstance(view, ArenaView) else None

    return result_type


@lower_builtin(operator.setitem, ArenaView, types.Any, types.Any)
def _lower_setitem(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """Emit ``view[index] = value``, which stores `VLEN` entries if the value is a SIMD vector."""
    view_type, _, value_type = signature.args
    view, index, value = arguments
    if not isinstance(value_type, Lanes):
        value = context.cast(builder, value, value_type, view_type.dtype)
    address, _ = _emit_address(builder, view, index)
    builder.store(value, builder.bitcast(address, value.type.as_pointer()), align=_WORD_BYTES)


@intrinsic
def slice_from(typing_context: Any, row: Any, j: Any) -> Any:
    """Return the view ``row[j:]``. For a matrix, that is its rows from j on."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, _ = _emit_address(builder, *arguments)
        return builder.insert_value(arguments[0], address, 0)

    return row(row, types.intp), emit


@intrinsic
def vload(typing_context: Any, row: Any, j: Any) -> Any:
    """Read ``row[j : j + VLEN]`` as a SIMD vector."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, _ = _emit_address(builder, *arguments)
        return builder.load(builder.bitcast(address, _VECTOR.as_pointer()), align=_WORD_BYTES)

    return _LANES(row, types.intp), emit

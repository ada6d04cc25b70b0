"""An arena's arrays as kernels see them: an address and strides, read by entry or by run.

Unlike Numba's arrays they know no shape and no negative index, so they compile to little. Rows are
padded with zeros to whole runs of `VLEN` lanes. A run then needs no mask, and what it stores can be
read back at once, which a recursion over small stages depends on.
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
_LANES = Lanes(types.float64, VLEN)
_VECTOR = ir.VectorType(ir.DoubleType(), VLEN)


class ArenaView(types.Type):
    """The Numba type of such an array. Fewer indices than axes give a part of it."""

    def __init__(self, dtype: Any, ndim: int) -> None:
        self.dtype = dtype
        self.ndim = ndim
        super().__init__(name=f"Grid({dtype}, {ndim})")


def _struct(ndim: int) -> Any:
    return ir.LiteralStructType([_WORD.as_pointer(), *[_WORD] * (ndim - 1)])


@register_model(ArenaView)
class _GridModel(models.PrimitiveModel):
    def __init__(self, manager: Any, grid: ArenaView) -> None:
        super().__init__(manager, grid, _struct(grid.ndim))


def make_view(builder: Any, address: Any, strides: list[Any]) -> Any:
    """Emit a grid, given the strides of all axes but the last."""
    grid = ir.Constant(_struct(len(strides) + 1), ir.Undefined)
    for place, member in enumerate([address, *strides]):
        grid = builder.insert_value(grid, member, place)
    return grid


def _locate(builder: Any, grid: Any, index: Any) -> tuple[Any, list[Any]]:
    """Give the address at an index or a tuple of them, and the strides that remain."""
    address, *strides = (builder.extract_value(grid, i) for i in range(len(grid.type.elements)))
    indices = [index] if index.type == _WORD else cgutils.unpack_tuple(builder, index)
    for i, stride in zip(indices, [*strides, _WORD(1)], strict=False):
        address = builder.gep(address, [builder.mul(i, stride)])
    return address, strides[len(indices) :]


@type_callable(operator.getitem)
def _type_getitem(_: Any) -> Any:
    def typer(grid: Any, index: Any) -> Any:
        if not isinstance(grid, ArenaView):
            return None
        left = grid.ndim - (len(index) if isinstance(index, types.BaseTuple) else 1)
        return ArenaView(grid.dtype, left) if left else grid.dtype

    return typer


@lower_builtin(operator.getitem, ArenaView, types.Any)
def _getitem(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address, strides = _locate(builder, *arguments)
    if isinstance(signature.return_type, ArenaView):
        return make_view(builder, address, strides)
    entry = context.get_value_type(signature.return_type)
    return builder.load(builder.bitcast(address, entry.as_pointer()))


@type_callable(operator.setitem)
def _type_setitem(_: Any) -> Any:
    return lambda grid, index, value: types.void if isinstance(grid, ArenaView) else None


@lower_builtin(operator.setitem, ArenaView, types.Any, types.Any)
def _setitem(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """Store an entry, or a whole run if the value is lanes."""
    grid, _, kind = signature.args
    value = arguments[2]
    if not isinstance(kind, Lanes):
        value = context.cast(builder, value, kind, grid.dtype)
    address, _ = _locate(builder, *arguments[:2])
    builder.store(value, builder.bitcast(address, value.type.as_pointer()), align=8)


@intrinsic
def slice_from(_: Any, row: Any, j: Any) -> Any:
    """Give ``row[j:]``."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return make_view(builder, *_locate(builder, *arguments))

    return row(row, types.intp), emit


@intrinsic
def vload(_: Any, row: Any, j: Any) -> Any:
    """Read ``row[j : j + RUN]``."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        address, _ = _locate(builder, *arguments)
        return builder.load(builder.bitcast(address, _VECTOR.as_pointer()), align=8)

    return _LANES(row, types.intp), emit

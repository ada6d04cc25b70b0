"""Named numbers and arrays in one block of memory, for Python and for kernels alike.

Numba spends a tenth of a microsecond on each array that a kernel is given, and a small step takes
three. So a kernel is given the block alone. Its head holds the numbers, and where each array lies.
"""

import math
from ctypes import addressof, c_char
from functools import lru_cache
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from pcls._jit.numba_internals import (
    AttributeTemplate,
    infer_getattr,
    intrinsic,
    ir,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    types,
)
from pcls._jit.simd import VLEN
from pcls._jit.views import ArenaView, make_view

_WORD = ir.IntType(64)


class Field:
    """A member of an `Arena`, with a slot in its head."""

    def __set_name__(self, owner: type["Arena"], name: str) -> None:
        owner.fields = fields = vars(owner).get("fields", {})
        self.name = name
        self.slot = len(fields)
        fields[name] = self


class Size(Field):
    """A whole number that is given when the arena is made."""

    if TYPE_CHECKING:

        def __get__(self, arena: "Arena", owner: Any = None) -> int: ...


class Number(Field):
    """A whole number that may change."""

    def __get__(self, arena: "Arena", owner: Any = None) -> int:
        return arena.head[self.slot]

    def __set__(self, arena: "Arena", value: int) -> None:
        arena.head[self.slot] = value


class Real(Field):
    """A floating-point number that may change."""

    def __get__(self, arena: "Arena", owner: Any = None) -> float:
        return arena.memory.item(self.slot)

    def __set__(self, arena: "Arena", value: float) -> None:
        arena.memory[self.slot] = value


class Array(Field):
    """An array whose axes are named by sizes. It starts as zeros, unless it is `raw`."""

    def __init__(self, *axes: str, dtype: Any = np.float64, raw: bool = False) -> None:
        self.axes = axes
        self.dtype = np.dtype(dtype)
        self.raw = raw

    def __get__(self, arena: "Arena", owner: Any = None) -> Any:
        shape, offset = arena.places[self.name]
        view = arena.__dict__[self.name] = np.ndarray(shape, self.dtype, arena.memory, offset)
        return view

    if TYPE_CHECKING:

        def __set__(self, arena: "Arena", value: Any) -> None: ...


class Arena:
    """Subclasses list their fields, the raw arrays last. Each array starts on a cache line."""

    fields: ClassVar[dict[str, Field]]

    def __init__(self, sizes: dict[str, int]) -> None:
        self.__dict__.update(sizes)
        head, self.places, cleared, size = self._plan_out(tuple(sizes), tuple(sizes.values()))
        self._inhabit(np.empty(size + VLEN))
        self.memory[:cleared].view(np.uint8).fill(0)
        self.memory[: len(head)] = head

    def _inhabit(self, block: np.ndarray) -> None:
        start = -addressof(c_char.from_buffer(block.data)) % (8 * VLEN) // 8
        self.memory = block[start : start - VLEN]
        self.head = self.memory.data.cast("B").cast("q")

    def indices_of(self, name: str) -> np.ndarray:
        """Give the place in `memory` of each entry of an array."""
        shape, offset = self.places[name]
        return np.arange(offset // 8, offset // 8 + math.prod(shape)).reshape(shape)

    @classmethod
    @lru_cache(maxsize=64)
    def _plan_out(
        cls, names: tuple[str, ...], values: tuple[int, ...]
    ) -> tuple[np.ndarray, dict[str, Any], int, int]:
        """Give the head, each array's shape and offset, the length to clear, and the whole."""
        sizes = dict(zip(names, values, strict=True))
        head = np.zeros(len(cls.fields), np.int64)
        places = {}
        cleared = size = padded(len(head))
        for name, field in cls.fields.items():
            if isinstance(field, Array):
                shape = tuple(sizes[axis] for axis in field.axes)
                head[field.slot] = size
                places[name] = (shape, 8 * size)
                size += padded(math.prod(shape))
                cleared = cleared if field.raw else size
            elif isinstance(field, Size):
                head[field.slot] = sizes[name]
        return head.view(np.float64), places, cleared, size

    @classmethod
    def opener(cls) -> Any:
        """Give the function by which a kernel turns `memory` into an object with these fields."""
        opened = _Opened(cls)

        @intrinsic
        def open_arena(_: Any, memory: Any) -> Any:
            def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
                data = context.make_array(memory)(context, builder, arguments[0]).data
                return builder.bitcast(data, _WORD.as_pointer())

            return opened(memory), emit

        return open_arena

    def clone(self) -> Self:
        """Give another arena with the same contents. Any further attribute is shared."""
        other = object.__new__(type(self))
        block = np.empty(len(self.memory) + VLEN)
        own = {name for name, field in self.fields.items() if isinstance(field, Array)}
        vars(other).update({name: value for name, value in vars(self).items() if name not in own})
        other._inhabit(block)
        other.memory[: len(self.memory)] = self.memory
        return other

    def __reduce__(self) -> Any:
        raise TypeError("A copy of an arena would no longer share memory with its arrays.")


def padded(size: int) -> int:
    """Round up to whole runs of lanes."""
    return size + -size % VLEN


class _Opened(types.Type):
    def __init__(self, arena: type[Arena]) -> None:
        self.arena = arena
        super().__init__(name=arena.__name__)

    def type_of(self, name: str) -> Any:
        field = self.arena.fields[name]
        if isinstance(field, Array):
            return ArenaView(
                types.int64 if field.dtype == np.int64 else types.float64, len(field.axes)
            )
        return types.float64 if isinstance(field, Real) else types.int64


@register_model(_Opened)
class _OpenedModel(models.PrimitiveModel):
    def __init__(self, manager: Any, opened: _Opened) -> None:
        super().__init__(manager, opened, _WORD.as_pointer())


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _Opened

    def generic_resolve(self, opened: _Opened, name: str) -> Any:
        return opened.type_of(name)


@lower_getattr_generic(_Opened)
def _get(context: Any, builder: Any, opened: _Opened, base: Any, name: str) -> Any:
    def read(name: str) -> Any:
        field = opened.arena.fields[name]
        word = builder.load(builder.gep(base, [_WORD(field.slot)]))
        if not isinstance(field, Number | Real):
            word.set_metadata("invariant.load", builder.module.add_metadata([]))
        return word

    field = opened.arena.fields[name]
    if not isinstance(field, Array):
        return builder.bitcast(read(name), context.get_value_type(opened.type_of(name)))
    lengths = [read(axis) for axis in reversed(field.axes[1:])]
    strides = [*lengths[:1], *map(builder.mul, lengths, lengths[1:])][::-1]
    return make_view(builder, builder.gep(base, [read(name)]), strides)


@lower_setattr_generic(_Opened)
def _set(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    opened, given = signature.args
    value = context.cast(builder, arguments[1], given, opened.type_of(name))
    address = builder.gep(arguments[0], [_WORD(opened.arena.fields[name].slot)])
    builder.store(builder.bitcast(value, _WORD), address)

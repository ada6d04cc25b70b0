"""Arenas: named numbers and arrays in one block of memory, for Python and kernels alike.

Numba spends a tenth of a microsecond on unpacking each array that is passed to a kernel, and a
small controller step takes three microseconds in all. So a kernel receives one array, the arena's
`memory`, and finds everything else inside it::

    class Example(Arena):
        n = Size()
        total = Real()
        x = Array("n")

    open_example = Example.opener()

    @kernel
    def add_up(memory):
        example = open_example(memory)
        for i in range(example.n):
            example.total += example.x[i]

    example = Example({"n": 3})
    example.x[:] = 1.0
    add_up(example.memory)

The memory consists of 8-byte words. It starts with a header, in which each field has one word, its
*slot*. The slot of a number holds its value, and that of an array holds the index at which the
array starts. The arrays follow the header. No address is stored, so a copy of the memory is an
independent arena, which another thread can use.

In Python the fields are descriptors, and the arrays are NumPy views. In a kernel the opened arena
is just a pointer to the header. Each attribute compiles to a load from its slot, and the arrays are
those of `pcls._jit.views`.
"""

import math
from ctypes import addressof, c_char
from functools import lru_cache
from itertools import accumulate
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
_WORD_BYTES = 8
_ALIGNMENT_BYTES = _WORD_BYTES * VLEN


def padded(size: int) -> int:
    """Round a length up to a multiple of `VLEN`, so that it holds whole SIMD vectors."""
    return size + -size % VLEN


class Field:
    """A member of an `Arena`. Slots are numbered in the order in which the fields are defined."""

    def __set_name__(self, owner: type["Arena"], name: str) -> None:
        if "fields" not in vars(owner):
            owner.fields = {}
        self.name = name
        self.slot = len(owner.fields)
        owner.fields[name] = self


class Size(Field):
    """An integer that is fixed when the arena is created. Python reads it as a plain attribute."""

    if TYPE_CHECKING:

        def __get__(self, arena: "Arena", owner: Any = None) -> int: ...


class Number(Field):
    """An integer that may change. It starts as zero."""

    def __get__(self, arena: "Arena", owner: Any = None) -> int:
        return arena.header[self.slot]

    def __set__(self, arena: "Arena", value: int) -> None:
        arena.header[self.slot] = value


class Real(Field):
    """A floating-point number that may change. It starts as zero."""

    def __get__(self, arena: "Arena", owner: Any = None) -> float:
        return arena.memory.item(self.slot)

    def __set__(self, arena: "Arena", value: float) -> None:
        arena.memory[self.slot] = value


class Array(Field):
    """A C-contiguous array of float64 or int64, whose `axes` are the names of `Size` fields.

    It starts as zeros, unless it is `raw`, which leaves it uninitialized.
    """

    def __init__(self, *axes: str, dtype: Any = np.float64, raw: bool = False) -> None:
        self.axes = axes
        self.dtype = np.dtype(dtype)
        self.raw = raw

    def __get__(self, arena: "Arena", owner: Any = None) -> Any:
        shape, byte_offset = arena.layout[self.name]
        view = np.ndarray(shape, self.dtype, arena.memory, byte_offset)
        arena.__dict__[self.name] = view  # Later reads find this, and bypass the descriptor.
        return view

    if TYPE_CHECKING:

        def __set__(self, arena: "Arena", value: Any) -> None: ...


class Arena:
    """The base class of arenas. A subclass defines its fields, with the raw arrays last.

    Parameters
    ----------
    sizes
        The value of each `Size` field.

    Attributes
    ----------
    fields
        The fields of the class, by name.
    memory
        The whole block, as float64. It starts on a cache line, and so does each array in it.
    header
        The same block as int64, through which the header is read and written.
    layout
        The shape of each array, and its offset in bytes.
    """

    fields: ClassVar[dict[str, Field]]

    def __init__(self, sizes: dict[str, int]) -> None:
        self.__dict__.update(sizes)
        header, self.layout, n_zeroed, n_words = self._layout(tuple(sizes), tuple(sizes.values()))
        self._allocate(n_words)
        self.memory[:n_zeroed].view(np.uint8).fill(0)
        self.memory[: len(header)] = header

    def _allocate(self, n_words: int) -> None:
        """Allocate uninitialized `memory` that starts on a cache line."""
        block = np.empty(n_words + VLEN)
        address = addressof(c_char.from_buffer(block.data))
        start = (-address % _ALIGNMENT_BYTES) // _WORD_BYTES
        self.memory = block[start : start + n_words]
        self.header = self.memory.data.cast("B").cast("q")

    @classmethod
    @lru_cache(maxsize=64)
    def _layout(
        cls, names: tuple[str, ...], values: tuple[int, ...]
    ) -> tuple[np.ndarray, dict[str, Any], int, int]:
        """Return the header, the `layout`, the number of words to zero, and the total in words."""
        sizes = dict(zip(names, values, strict=True))
        header = np.zeros(len(cls.fields), np.int64)
        places = {}
        n_words = padded(len(header))
        n_zeroed = n_words
        for name, field in cls.fields.items():
            if isinstance(field, Array):
                shape = tuple(sizes[axis] for axis in field.axes)
                header[field.slot] = n_words
                places[name] = (shape, _WORD_BYTES * n_words)
                n_words += padded(math.prod(shape))
                if not field.raw:
                    n_zeroed = n_words
            elif isinstance(field, Size):
                header[field.slot] = sizes[name]
        return header.view(np.float64), places, n_zeroed, n_words

    def indices_of(self, name: str) -> np.ndarray:
        """Return the index in `memory` of each entry of an array, in that array's shape."""
        shape, byte_offset = self.layout[name]
        start = byte_offset // _WORD_BYTES
        return np.arange(start, start + math.prod(shape)).reshape(shape)

    @classmethod
    def opener(cls) -> Any:
        """Return the intrinsic with which a kernel turns `memory` into an arena of this class."""
        arena_type = _ArenaType(cls)

        @intrinsic
        def open_arena(typing_context: Any, memory: Any) -> Any:
            def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
                array = context.make_array(memory)(context, builder, arguments[0])
                return builder.bitcast(array.data, _WORD.as_pointer())

            return arena_type(memory), emit

        return open_arena

    def clone(self) -> Self:
        """Return an arena with a copy of the memory. Attributes other than fields are shared."""
        # The cached views point into the old memory, so the clone must make its own.
        arrays = {name for name, field in self.fields.items() if isinstance(field, Array)}
        attributes = {name: value for name, value in vars(self).items() if name not in arrays}

        other = object.__new__(type(self))
        vars(other).update(attributes)
        other._allocate(len(self.memory))
        other.memory[:] = self.memory
        return other

    def __reduce__(self) -> Any:
        raise TypeError(
            "An arena cannot be pickled or copied, since its arrays would no longer be views of "
            "its memory."
        )


class _ArenaType(types.Type):
    """The Numba type of an opened arena. Each subclass of `Arena` has its own."""

    def __init__(self, arena: type[Arena]) -> None:
        self.arena = arena
        super().__init__(name=arena.__name__)

    def field_type(self, name: str) -> Any:
        """Return the Numba type of a field."""
        field = self.arena.fields[name]
        if isinstance(field, Array):
            dtype = types.int64 if field.dtype == np.int64 else types.float64
            return ArenaView(dtype, len(field.axes))
        return types.float64 if isinstance(field, Real) else types.int64


@register_model(_ArenaType)
class _ArenaModel(models.PrimitiveModel):
    """An opened arena is represented by a pointer to its first word."""

    def __init__(self, manager: Any, arena_type: _ArenaType) -> None:
        super().__init__(manager, arena_type, _WORD.as_pointer())


@infer_getattr
class _ArenaAttributes(AttributeTemplate):
    """The typing rule for ``arena.name``."""

    key = _ArenaType

    def generic_resolve(self, arena_type: _ArenaType, name: str) -> Any:
        return arena_type.field_type(name)


@lower_getattr_generic(_ArenaType)
def _lower_getattr(
    context: Any, builder: Any, arena_type: _ArenaType, header: Any, name: str
) -> Any:
    """Emit ``arena.name``."""
    fields = arena_type.arena.fields

    def load_slot(field: Field) -> Any:
        word = builder.load(builder.gep(header, [_WORD(field.slot)]))
        if not isinstance(field, Number | Real):
            # Sizes and offsets do not change, which lets LLVM move their loads out of loops.
            word.set_metadata("invariant.load", builder.module.add_metadata([]))
        return word

    field = fields[name]
    if not isinstance(field, Array):
        value_type = context.get_value_type(arena_type.field_type(name))
        return builder.bitcast(load_slot(field), value_type)

    # The stride of an axis is the product of the lengths of all later axes.
    lengths = [load_slot(fields[axis]) for axis in reversed(field.axes[1:])]
    strides = list(accumulate(lengths, builder.mul))[::-1]
    address = builder.gep(header, [load_slot(field)])
    return make_view(builder, address, strides)


@lower_setattr_generic(_ArenaType)
def _lower_setattr(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    """Emit ``arena.name = value``, for a `Number` or a `Real`."""
    arena_type, value_type = signature.args
    header, value = arguments
    value = context.cast(builder, value, value_type, arena_type.field_type(name))
    address = builder.gep(header, [_WORD(arena_type.arena.fields[name].slot)])
    builder.store(builder.bitcast(value, _WORD), address)

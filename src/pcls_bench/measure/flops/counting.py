"""Count the arithmetic that kernels execute, by running instrumented twins of their source.

A twin is the kernel's own code with a tally around every +, -, *, / and square root whose result
is a floating-point number. The kernels themselves hold no counter, so timed runs pay nothing.
Twins have one SIMD lane: lanes that only pad a short row are not arithmetic that anyone asked for.
"""

import ast
import inspect
import textwrap
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from types import ModuleType
from typing import Any
from unittest.mock import patch

import numba
import numpy as np
from numba.extending import is_jitted, register_jitable

_COUNTED = (ast.Add, ast.Sub, ast.Mult, ast.Div)
_FUNCTIONS: list[str] = []
"""Each instrumented function has the slot of its name in the tally."""
_SLOTS = 256


@register_jitable
def _tick(value: Any, tally: Any, slot: int) -> Any:
    tally[slot] += isinstance(value, (np.float64, np.float32))
    return value


@register_jitable
def _load(matrix: Any, i: int, j: int, count: int) -> Any:
    return matrix[i, j]


@register_jitable
def _store(matrix: Any, i: int, j: int, count: int, value: Any) -> None:
    matrix[i, j] = value


@register_jitable
def _zeros(like: Any) -> Any:
    return like.dtype.type(0)


@register_jitable
def _mirror_tile(matrix: Any, i: int, j: int) -> None:
    matrix[j, i] = matrix[i, j]


@register_jitable
def _with_lane(value: Any, lane: int, scalar: Any) -> Any:
    return np.float64(scalar) if lane == 0 else value


_ONE_LANE = {
    "with_lane": _with_lane,
    "TILE": 1,
    "mirror_tile": _mirror_tile,
    "LANES": 1,
    "load": _load,
    "store": _store,
    "zeros": _zeros,
    "negate": np.negative,
    "vsqrt": np.sqrt,
}


class _Instrument(ast.NodeTransformer):
    """Wraps arithmetic in `_tick`, and hands the tally on to the kernels that are called."""

    def __init__(self, slot: int, namespace: dict[str, Any], compiled: bool) -> None:
        self.slot = slot
        self.namespace = namespace
        self.compiled = compiled

    def _ticked(self, value: ast.expr) -> ast.expr:
        tick = ast.Name("_tick", ast.Load())
        tally = ast.Name("_tally", ast.Load())
        return ast.Call(tick, [value, tally, ast.Constant(self.slot)], [])

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        return self._ticked(node) if isinstance(node.op, _COUNTED) else node

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.stmt:
        self.generic_visit(node)
        if isinstance(node.op, _COUNTED):
            node.value = self._ticked(node.value)
        return node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        name = ast.unparse(node.func)
        if name == "fma":  # counted as the multiplication and the addition that it is
            product = self._ticked(ast.BinOp(node.args[0], ast.Mult(), node.args[1]))
            return self._ticked(ast.BinOp(product, ast.Add(), node.args[2]))
        if is_jitted(callee := self.namespace.get(name)):
            self.namespace[f"_{name}_twin"] = _twin(callee, self.compiled)
            node.func = ast.Name(f"_{name}_twin", ast.Load())
            node.args.append(ast.Name("_tally", ast.Load()))
        return self._ticked(node) if name in ("np.sqrt", "vsqrt") else node


@cache
def _twin(kernel: Any, compiled: bool) -> Callable[..., Any]:
    function = kernel.py_func
    tree: Any = ast.parse(textwrap.dedent(inspect.getsource(function)))
    ast.increment_lineno(tree, function.__code__.co_firstlineno - 1)
    tree.body[0].decorator_list = []
    tree.body[0].args.args.append(ast.arg("_tally"))
    namespace = function.__globals__ | _ONE_LANE | {"_tick": _tick}
    _FUNCTIONS.append(function.__name__)
    tree = _Instrument(len(_FUNCTIONS) - 1, namespace, compiled).visit(tree)
    exec(compile(ast.fix_missing_locations(tree), inspect.getfile(function), "exec"), namespace)
    twin = namespace[function.__name__]
    return numba.njit(twin) if compiled else twin


@contextmanager
def counting(*modules: ModuleType, compiled: bool = True) -> Iterator[Counter[str]]:
    """Swap the kernels of `modules` for their twins, and give the flops by function afterwards.

    Twins that are not `compiled` start at once, and run about a million flops a second.
    """
    tally = np.zeros(_SLOTS, np.int64)
    flops = Counter[str]()

    def stand_in(kernel: Any) -> Callable[..., Any]:
        twin = _twin(kernel, compiled)
        return lambda *arguments: twin(*arguments, tally)

    stand_ins = [
        patch.object(module, name, stand_in(member))
        for module in modules
        for name, member in vars(module).items()
        if is_jitted(member)
    ]
    with ExitStack() as stack:
        for replacement in stand_ins:
            stack.enter_context(replacement)
        yield flops
    for slot in np.flatnonzero(tally):
        flops[_FUNCTIONS[slot]] += int(tally[slot])

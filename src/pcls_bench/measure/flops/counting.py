"""Count the flops that the kernels execute, by running instrumented clones of their source.

A clone is the kernel's own syntax tree, in which every binary +, -, * and /, and every square root,
increments a counter if its result is a float32 or float64 scalar. The kernels themselves hold no
counter, so timed runs are not slowed down. A clone runs with a single SIMD lane, so that the lanes
which only pad a short row are not counted.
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

_COUNTED_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div)
_COUNTED_FUNCTIONS = ("np.sqrt", "vsqrt")

_MAX_CLONES = 256
_clone_names: list[str] = []
"""The function name of each clone so far. Its index here is its slot in the array of counters."""


@contextmanager
def count_flops(*modules: ModuleType, compiled: bool = True) -> Iterator[Counter[str]]:
    """Replace the kernels of `modules` by their clones, for the duration of a ``with`` block.

    Parameters
    ----------
    *modules
        Modules of kernels. Only calls through a module's attributes reach the clones.
    compiled
        Whether to compile the clones with Numba. Interpreted clones start at once, but run only
        about a million flops a second.

    Yields
    ------
    Counter
        The flops of each function, by name, without those of its callees. It is filled in when the
        block ends.
    """
    counters = np.zeros(_MAX_CLONES, np.int64)
    flops = Counter[str]()

    def replacement_for(kernel: Any) -> Callable[..., Any]:
        clone = _instrumented_clone(kernel, compiled)
        return lambda *arguments: clone(*arguments, counters)

    # Make all clones before patching anything, since a clone looks up its callees in their module.
    patches = []
    for module in modules:
        for name, member in vars(module).items():
            if is_jitted(member):
                patches.append(patch.object(module, name, replacement_for(member)))

    with ExitStack() as stack:
        for kernel_patch in patches:
            stack.enter_context(kernel_patch)
        yield flops

    for slot in np.flatnonzero(counters):
        flops[_clone_names[slot]] += int(counters[slot])


@cache
def _instrumented_clone(kernel: Any, compiled: bool) -> Callable[..., Any]:
    """Return a clone of `kernel` that takes the array of counters as an extra last argument."""
    function = kernel.py_func
    tree: Any = ast.parse(textwrap.dedent(inspect.getsource(function)))
    ast.increment_lineno(tree, function.__code__.co_firstlineno - 1)
    definition = tree.body[0]
    definition.decorator_list = []
    definition.args.args.append(ast.arg("_counters"))

    slot = len(_clone_names)
    _clone_names.append(function.__name__)
    namespace = function.__globals__ | _SCALAR_SIMD | {"_count_flop": _count_flop}
    tree = _Instrumenter(slot, namespace, compiled).visit(tree)
    exec(compile(ast.fix_missing_locations(tree), inspect.getfile(function), "exec"), namespace)

    clone = namespace[function.__name__]
    return numba.njit(clone) if compiled else clone


class _Instrumenter(ast.NodeTransformer):
    """Wraps arithmetic in `_count_flop`, and redirects calls of other kernels to their clones."""

    def __init__(self, slot: int, namespace: dict[str, Any], compiled: bool) -> None:
        self.slot = slot
        self.namespace = namespace
        self.compiled = compiled

    def _counted(self, value: ast.expr) -> ast.expr:
        """Return the expression ``_count_flop(value, _counters, slot)``."""
        function = ast.Name("_count_flop", ast.Load())
        counters = ast.Name("_counters", ast.Load())
        return ast.Call(function, [value, counters, ast.Constant(self.slot)], [])

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, _COUNTED_OPERATORS):
            return self._counted(node)
        return node

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.stmt:
        # ``x += y`` has no value to wrap, so the type of y decides whether it is a flop.
        self.generic_visit(node)
        if isinstance(node.op, _COUNTED_OPERATORS):
            node.value = self._counted(node.value)
        return node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        name = ast.unparse(node.func)
        if name in _COUNTED_FUNCTIONS:
            return self._counted(node)

        if name == "fma":  # A fused multiply-add counts as two flops.
            left, right, addend = node.args
            product = self._counted(ast.BinOp(left, ast.Mult(), right))
            return self._counted(ast.BinOp(product, ast.Add(), addend))

        callee = self.namespace.get(name)
        if is_jitted(callee):
            clone_name = f"_{name}_clone"
            self.namespace[clone_name] = _instrumented_clone(callee, self.compiled)
            node.func = ast.Name(clone_name, ast.Load())
            node.args.append(ast.Name("_counters", ast.Load()))
        return node


@register_jitable
def _count_flop(value: Any, counters: Any, slot: int) -> Any:
    """Return `value`, and count one flop if it is a floating-point number."""
    if isinstance(value, (np.float64, np.float32)):
        counters[slot] += 1
    return value


# The operations of `pcls._jit.simd` for a single lane, where a SIMD vector is a scalar.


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


_SCALAR_SIMD = {
    "LANES": 1,
    "TILE": 1,
    "load": _load,
    "store": _store,
    "zeros": _zeros,
    "mirror_tile": _mirror_tile,
    "with_lane": _with_lane,
    "negate": np.negative,
    "vsqrt": np.sqrt,
}
"""What a clone sees in place of the SIMD names that its kernel imports."""

"""What the kernels take from Numba and llvmlite to extend the compiler.

A new release may change these. The user then gets a message, here or when a kernel is compiled.
"""

import numba

TESTED = "0.68"


class IncompatibleNumbaError(ImportError):
    """This release of Numba cannot compile the kernels."""

    def __str__(self) -> str:
        return (
            f"pcls cannot compile its kernels with Numba {numba.__version__} "
            f"({str(self.args[0]).strip().partition(chr(10))[0]}). "
            f"It was tested with {TESTED}: pip install 'numba=={TESTED}.*'"
        )


try:
    from llvmlite import binding, ir
    from numba import types
    from numba.core import cgutils, event
    from numba.core.typing.templates import AttributeTemplate
    from numba.extending import (
        infer_getattr,
        intrinsic,
        lower_builtin,
        lower_getattr_generic,
        lower_setattr_generic,
        models,
        register_model,
        type_callable,
    )
except ImportError as error:
    raise IncompatibleNumbaError(error) from None

__all__ = [
    "AttributeTemplate",
    "binding",
    "cgutils",
    "event",
    "infer_getattr",
    "intrinsic",
    "ir",
    "lower_builtin",
    "lower_getattr_generic",
    "lower_setattr_generic",
    "models",
    "register_model",
    "type_callable",
    "types",
]

"""The parts of Numba and llvmlite with which this package extends the compiler.

A new release of Numba may move or change them. The user then gets an `IncompatibleNumbaError` that
names the release to install, either on import or when a kernel is compiled. `pcls._jit.pipeline`
imports further parts itself, since the library also works without those.
"""

import numba

TESTED_VERSION = "0.68"
"""The release of Numba with which the kernels were tested."""


class IncompatibleNumbaError(ImportError):
    """This release of Numba cannot compile the kernels. The argument is the original error."""

    def __str__(self) -> str:
        first_line = str(self.args[0]).strip().partition("\n")[0]
        return (
            f"pcls cannot compile its kernels with Numba {numba.__version__} ({first_line}). "
            f"It was tested with {TESTED_VERSION}: pip install 'numba=={TESTED_VERSION}.*'"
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

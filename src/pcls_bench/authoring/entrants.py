"""The condensing methods that a study compares."""

from collections.abc import Callable
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, Field

from pcls._text import suggestion
from pcls.condensing import METHODS
from pcls_bench.authoring.settings import Distinct

Function = TypeVar("Function", bound=Callable[..., Any])


def method(function: Function) -> Function:
    """Register ``function(problem, dtype) -> pcls.Condensed`` as a condensing method.

    It then works in `pcls.condense` under the function's name, and joins every comparing study.
    """
    METHODS.add(function.__name__, function)
    return function


def _with_own_methods(names: list[str]) -> list[str]:
    for name in names:
        if name not in METHODS.targets:
            raise ValueError(f"there is no method {name}. {suggestion(name, list(METHODS))}")
    own = [name for name, target in METHODS.targets.items() if not target.startswith("pcls.")]
    return list(dict.fromkeys([*names, *own]))


Methods = Annotated[
    list[str],
    Distinct,
    AfterValidator(_with_own_methods),
    Field(description="condensing methods; your own are added", validate_default=True),
]

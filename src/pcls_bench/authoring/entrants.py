"""The doors by which a method, a solver, a reduction or a plant enters the studies."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, Field, ValidationInfo

from pcls._registry import Registry
from pcls._text import suggestion
from pcls.condensing import METHODS
from pcls_bench.authoring.settings import SETTLED, Distinct

Function = TypeVar("Function", bound=Callable[..., Any])

SOLVERS, REDUCTIONS, PLANTS = Registry("solver"), Registry("reduction"), Registry("plant")
REGISTRIES = {registry.kind: registry for registry in (SOLVERS, REDUCTIONS, PLANTS)}
REGISTRIES["method"] = METHODS


def method(function: Function) -> Function:
    """Register ``function(problem, dtype) -> pcls.Condensed`` as a condensing method.

    It then works in `pcls.condense` under the function's name, and joins every comparing study.
    """
    METHODS.add(function.__name__, function)
    return function


def solver(kind: Function) -> Function:
    """Enter a subclass of `Solver` in the timing studies and in ``pcls solve --solver``."""
    SOLVERS.add(vars(kind).get("name", kind.__name__), kind)
    return kind


def reduction(function: Function) -> Function:
    """Enter ``function(samples, size, training) -> pcls.Reduction``.

    It joins `ksvd_errors` and ``pcls reduce``. It may keep at most `size` variables.
    """
    REDUCTIONS.add(function.__name__, function)
    return function


def plant(function: Function) -> Function:
    """Enter ``function() -> pcls.MPCProblem`` in every study on plants."""
    PLANTS.add(function.__name__, function)
    return function


def own(registry: Registry) -> list[str]:
    """Name the entrants that do not come with pcls."""
    targets = registry.targets.items()
    return [name for name, target in targets if not target.startswith(("pcls.", "pcls_bench."))]


def entered(registry: Registry, listed: Sequence[str], info: ValidationInfo) -> list[str]:
    """Add the user's entrants to those that a setting lists, or give the run's selection."""
    context = info.context or {}
    if context.get("settled"):
        return list(listed)
    return list(dict.fromkeys(context.get(registry.kind) or [*listed, *own(registry)]))


def _known(registry: Registry, listed: list[str], info: ValidationInfo) -> list[str]:
    names = entered(registry, listed, info)
    for name in names:
        if name not in registry.targets and info.context != SETTLED:
            hint = suggestion(name, list(registry))
            raise ValueError(f"there is no {registry.kind} {name}. {hint}")
    return names


Methods = Annotated[
    list[str],
    Distinct,
    AfterValidator(partial(_known, METHODS)),
    Field(description="condensing methods; your own are added", validate_default=True),
]
Solvers = Annotated[
    list[str],
    Distinct,
    AfterValidator(partial(_known, SOLVERS)),
    Field(description="solvers; your own are added", validate_default=True),
]
Reductions = Annotated[
    list[str],
    Distinct,
    AfterValidator(partial(_known, REDUCTIONS)),
    Field(description="reductions; your own are added", validate_default=True),
]

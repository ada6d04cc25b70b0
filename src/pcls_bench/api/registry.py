"""The doors by which a method, a solver, a family or the like enters the studies."""

from collections.abc import Callable, Sequence
from functools import partial, wraps
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, Field, ValidationInfo

from pcls.internal import METHODS, Registry, suggestion
from pcls_bench.api.heartbeat import running
from pcls_bench.api.settings import SETTLED, Distinct

Function = TypeVar("Function", bound=Callable[..., Any])

SOLVERS = Registry("solver")
REDUCTIONS = Registry("reduction")
PLANTS = Registry("plant")
FAMILIES = Registry("family")
APPROXIMATIONS = Registry("approximation")
REGISTRIES = {r.kind: r for r in (SOLVERS, REDUCTIONS, PLANTS, FAMILIES, APPROXIMATIONS)}
REGISTRIES["method"] = METHODS


def method(function: Function) -> Function:
    """Register ``function(problem, dtype) -> pcls.Condensed`` as a condensing method.

    It then works in `pcls.condense` under the function's name, and joins every comparing study.
    """

    @wraps(function)
    def watched(*arguments: Any, **options: Any) -> Any:
        with running(function.__name__):
            return function(*arguments, **options)

    METHODS.add(function.__name__, watched)
    return function


def solver(kind: Function) -> Function:
    """Enter a subclass of `Solver` in the timing studies and in ``pcls solve --solver``."""
    SOLVERS.add(vars(kind).get("name", kind.__name__), kind)
    return kind


def reduction(function: Function) -> Function:
    """Enter ``function(samples, size, training) -> pcls.Reduction``.

    It joins `ksvd_errors`, `approximations` and ``pcls reduce``. It may keep at most `size`
    variables.
    """
    REDUCTIONS.add(function.__name__, function)
    return function


def plant(function: Function) -> Function:
    """Enter ``function() -> pcls.MPCProblem`` in every study on plants."""
    PLANTS.add(function.__name__, function)
    return function


def family(function: Function) -> Function:
    """Enter ``function(rng, count) -> (pcls.Family, thetas)`` in the contest `approximations`.

    A third result may be one strictly feasible z, or if the constraints move a function that gives
    one for each row of thetas.
    """
    FAMILIES.add(function.__name__, function)
    return function


def approximation(kind: Function) -> Function:
    """Enter a subclass of `Approximation` in that contest."""
    APPROXIMATIONS.add(vars(kind).get("name", kind.__name__), kind)
    return kind


def user_names(registry: Registry) -> list[str]:
    """Name the entrants that do not come with pcls."""
    targets = registry.targets.items()
    return [name for name, target in targets if not target.startswith(("pcls.", "pcls_bench."))]


def all_user_names() -> set[str]:
    """Name those of every kind."""
    return {name for registry in REGISTRIES.values() for name in user_names(registry)}


def selected_names(registry: Registry, listed: Sequence[str], info: ValidationInfo) -> list[str]:
    """Add the user's entrants to those that a setting lists, or give the run's selection.

    Its order is the setting's, however it was written.
    """
    context = info.context or {}
    if context.get("settled"):
        return list(listed)
    usual = list(dict.fromkeys([*listed, *user_names(registry)]))
    chosen = {*context.get(registry.kind, ())}
    return [name for name in usual if name in chosen] + sorted(chosen - {*usual}) or usual


def _known(registry: Registry, listed: list[str], info: ValidationInfo) -> list[str]:
    names = selected_names(registry, listed, info)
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
Families = Annotated[
    list[str],
    Distinct,
    AfterValidator(partial(_known, FAMILIES)),
    Field(description="families; your own are added", validate_default=True),
]
Approximations = Annotated[
    list[str],
    Distinct,
    AfterValidator(partial(_known, APPROXIMATIONS)),
    Field(description="approximations; your own are added", validate_default=True),
]

"""The decorators that register a method, solver, reduction, plant or family with the studies.

Built-in and user-defined ones are registered in the same way. A study lists the names that it
compares in a setting, to which the user-defined names are added.
"""

from collections.abc import Callable, Sequence
from functools import partial, wraps
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, Field, ValidationInfo

from pcls.internal import METHODS, Registry, suggestion
from pcls_bench.api.heartbeat import running
from pcls_bench.api.settings import AS_RECORDED, Distinct

Function = TypeVar("Function", bound=Callable[..., Any])

SOLVERS = Registry("solver")
REDUCTIONS = Registry("reduction")
PLANTS = Registry("plant")
FAMILIES = Registry("family")
APPROXIMATIONS = Registry("approximation")
REGISTRIES = {
    registry.kind: registry
    for registry in (SOLVERS, REDUCTIONS, PLANTS, FAMILIES, APPROXIMATIONS, METHODS)
}


def method(function: Function) -> Function:
    """Register a condensing method, under the function's name.

    It then works in `pcls.condense`, and joins every study that compares methods.

    Parameters
    ----------
    function
        ``function(problem, dtype)`` returns a `pcls.Condensed`.

    Returns
    -------
    callable
        The same function.

    Examples
    --------
    >>> @pcls_bench.method
    ... def my_qr(problem, dtype):
    ...     return pcls.condense(problem, "qr", dtype)
    >>> pcls.condense(pcls.MPCProblem(1, 1, horizon=3, x0=0), "my_qr")
    Condensed(6 variables to 3, float64)
    """

    @wraps(function)
    def monitored(*arguments: Any, **options: Any) -> Any:
        with running(function.__name__):
            return function(*arguments, **options)

    METHODS.add(function.__name__, monitored)
    return function


def solver(kind: Function) -> Function:
    """Register a solver with the timing studies and with ``pcls solve --solver``.

    Parameters
    ----------
    kind
        A subclass of `Solver`.

    Returns
    -------
    callable
        The same class.

    Examples
    --------
    >>> @pcls_bench.solver
    ... class Zero(pcls_bench.Solver):
    ...     def solve(self, qp):
    ...         return np.zeros(len(qp.q))
    """
    SOLVERS.add(vars(kind).get("name", kind.__name__), kind)
    return kind


def reduction(function: Function) -> Function:
    """Register a reduction with ``ksvd_errors``, ``approximations`` and ``pcls reduce``.

    Parameters
    ----------
    function
        ``function(samples, size, training)`` returns a `pcls.Reduction` that keeps at most `size`
        variables. `training` is a `Training`.

    Returns
    -------
    callable
        The same function.

    Examples
    --------
    >>> @pcls_bench.reduction
    ... def first_variables(samples, size, training):
    ...     basis = np.eye(samples.optimizers.shape[1], size)
    ...     return pcls.Reduction.from_bases(samples, [basis])
    """
    REDUCTIONS.add(function.__name__, function)
    return function


def plant(function: Function) -> Function:
    """Register a plant with every study on plants.

    Parameters
    ----------
    function
        ``function()`` returns a `pcls.MPCProblem`.

    Returns
    -------
    callable
        The same function.

    Examples
    --------
    >>> @pcls_bench.plant
    ... def integrator():
    ...     return pcls.MPCProblem(1, 1, horizon=10, x0=5, Q=1, R=1, u_min=-1, u_max=1)
    """
    PLANTS.add(function.__name__, function)
    return function


def family(function: Function) -> Function:
    """Register a family with the contest, which is the study ``approximations``.

    Parameters
    ----------
    function
        ``function(rng, count)`` returns a `pcls.Family` and `count` rows of thetas. A third result
        may be a strictly feasible z. If the constraints depend on theta, it is a function that
        returns such a z for each row of thetas.

    Returns
    -------
    callable
        The same function.

    Examples
    --------
    >>> @pcls_bench.family
    ... def nonnegative(rng, count):
    ...     problem = pcls.CLSProblem(rng.normal(size=(20, 10)), np.zeros(20), z_min=0)
    ...     return pcls.Family(problem, b=1), rng.normal(size=(count, 20))
    """
    FAMILIES.add(function.__name__, function)
    return function


def approximation(kind: Function) -> Function:
    """Register a method with the contest, which is the study ``approximations``.

    Parameters
    ----------
    kind
        A subclass of `Approximation`.

    Returns
    -------
    callable
        The same class.

    Examples
    --------
    >>> @pcls_bench.approximation
    ... class ShortADMM(pcls_bench.Approximation):
    ...     def solve(self, thetas):
    ...         return self.task.family.approximate(thetas, iterations=3)
    """
    APPROXIMATIONS.add(vars(kind).get("name", kind.__name__), kind)
    return kind


def user_names(registry: Registry) -> list[str]:
    """Return the user-defined names in a registry."""
    targets = registry.targets.items()
    return [name for name, target in targets if not target.startswith(("pcls.", "pcls_bench."))]


def all_user_names() -> set[str]:
    """Return the user-defined names of all registries."""
    return {name for registry in REGISTRIES.values() for name in user_names(registry)}


def selected_names(registry: Registry, listed: Sequence[str], info: ValidationInfo) -> list[str]:
    """Return the names that a study compares.

    These are the `listed` ones and then the user-defined ones. If the run selects some, as by
    ``only_solvers``, the result is the selection in that same order, with any other selected names
    last. Stored settings, which have the context `AS_RECORDED`, keep their list unchanged.
    """
    context = info.context or {}
    if context.get("settled"):
        return list(listed)
    default = list(dict.fromkeys([*listed, *user_names(registry)]))
    selection = set(context.get(registry.kind, ()))
    if not selection:
        return default
    return [name for name in default if name in selection] + sorted(selection - set(default))


def _validated_names(registry: Registry, listed: list[str], info: ValidationInfo) -> list[str]:
    names = selected_names(registry, listed, info)
    for name in names:
        if name not in registry.targets and info.context != AS_RECORDED:
            hint = suggestion(name, list(registry))
            raise ValueError(f"there is no {registry.kind} {name}. {hint}")
    return names


Methods = Annotated[
    list[str],
    Distinct,
    AfterValidator(partial(_validated_names, METHODS)),
    Field(description="condensing methods; your own are added", validate_default=True),
]
Solvers = Annotated[
    list[str],
    Distinct,
    AfterValidator(partial(_validated_names, SOLVERS)),
    Field(description="solvers; your own are added", validate_default=True),
]
Reductions = Annotated[
    list[str],
    Distinct,
    AfterValidator(partial(_validated_names, REDUCTIONS)),
    Field(description="reductions; your own are added", validate_default=True),
]
Families = Annotated[
    list[str],
    Distinct,
    AfterValidator(partial(_validated_names, FAMILIES)),
    Field(description="families; your own are added", validate_default=True),
]
Approximations = Annotated[
    list[str],
    Distinct,
    AfterValidator(partial(_validated_names, APPROXIMATIONS)),
    Field(description="approximations; your own are added", validate_default=True),
]

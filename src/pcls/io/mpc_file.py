"""An MPC problem in a file, whose keys are the arguments of `MPCProblem`."""

import inspect
import warnings
from collections.abc import Collection, Iterable
from numbers import Real
from typing import Any

import numpy as np

from pcls.io import containers, lookalikes, matlab_ss, shapes, text, values
from pcls.io.containers import Variables
from pcls.problems import state_space, validation
from pcls.problems.mpc import MPCProblem

KEYS = (*inspect.signature(MPCProblem).parameters, "continuous")
ALIASES = {"N": "horizon", "Ts": "dt"}
REQUIRED = ("A", "B", "horizon", "x0")

_SUGGESTED_KEYS = sorted(
    {*KEYS} - {"g", "gT", "GT", "Gx", "Gu", "names", "y_offset", "move_blocks"}
)
"""The keys of which an unrelated variable may be a misspelling.

The others are left out, since a variable with a name such as G or offset is seldom meant as a key.
"""


def read(
    variables: Variables,
    names: Collection[str],
    overrides: dict[str, Any],
    file_format: str,
    notes: Collection[str],
    outside: Variables,
) -> MPCProblem:
    """Return the problem in the variables with these `names`, leaving out the `notes`.

    `outside` holds the variables that stood beside the struct of the problem.
    """
    given = {key: values.clean(key, value) for key, value in _resolve_aliases(overrides).items()}
    wanted = [name for name in names if ALIASES.get(name, name) not in given]
    system = _find_system({name: variables[name] for name in wanted}, given)

    present = {*given, *(ALIASES.get(name, name) for name in wanted)}
    lookalikes.refuse_in_mpc(outside, present)
    if file_format != "text":
        if system is not None:
            present |= {"A", "B"}
            wanted.remove(system)
        wanted = _relevant_names(wanted, variables, present)

    stored = _read_values(variables, [name for name in wanted if name not in notes], given, system)
    arguments = _without_none(stored | given)
    if file_format == "matlab":
        for name in stored:
            if name in arguments:
                arguments[name] = values.time_first(name, arguments)

    try:
        return _build(arguments)
    except ValueError as error:
        # In a binary file, a variable may have the name of a key by accident.
        name = str(error).split()[0]
        if file_format == "text" or name not in stored or name in ("A", "B", "D"):
            raise
        remedy = f"If the file's {name} means something else, override or ignore it."
        raise ValueError(f"{error} {remedy}") from None


def _without_none(entries: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in entries.items() if value is not None}


def _find_system(variables: Variables, given: Collection[str]) -> str | None:
    """Return the name of the ss object that gives the model, if there is one and no A."""
    systems = [name for name, variable in variables.items() if variable.kind == "ss"]
    if not systems or "A" in variables or "A" in given:
        return None
    if len(systems) > 1:
        raise ValueError(
            f"{', '.join(systems)} are all ss models. Keep one, and ignore the others."
        )
    return systems[0]


def _read_values(
    variables: Variables, names: list[str], given: dict[str, Any], system: str | None
) -> dict[str, Any]:
    """Read the small variables, check the shapes of the large ones against them, and read those."""

    def read(selected: Iterable[str]) -> dict[str, Any]:
        entries = {name: _read_fields(variables[name].read()) for name in selected}
        return {key: values.clean(key, value) for key, value in _resolve_aliases(entries).items()}

    large = {
        name: variables[name].shape for name in names if shapes.is_large(variables[name].shape)
    }
    stored = read(name for name in names if name not in large)
    known = _without_none(stored | given)
    if system is not None:
        model = matlab_ss.model_arguments(system, variables[system].read(), known)
        stored |= {key: value for key, value in model.items() if key not in known}
        known = model | known

    for name in ("horizon", *ALIASES):
        if name in large:
            raise ValueError(
                f"{name} is {validation.describe(large[name])}. It must be one number."
            )
    _require_keys({*known, *large})
    if large:
        known_shapes = {key: _shape_of(value) for key, value in known.items()}
        horizon = validation.count("horizon", known["horizon"])
        shapes.require_plausible(known_shapes | large, horizon)
    return stored | read(large)


def _shape_of(value: Any) -> shapes.Shape:
    if isinstance(value, list):  # It may be ragged.
        return np.asarray(value, object).shape
    return np.shape(value)


def _read_fields(value: Any) -> Any:
    """Read the fields of a struct such as ``soft``, which must be small. Other values pass."""
    if not isinstance(value, dict):
        return value
    fields = containers.from_mapping(value)
    for name, field in fields.items():
        if shapes.is_large(field.shape):
            raise ValueError(f"The field {name} is {validation.describe(field.shape)}: too large.")
    return {name: field.read() for name, field in fields.items()}


def _require_keys(present: Collection[str], hint: str = "") -> None:
    missing = [name for name in REQUIRED if name not in present]
    if missing:
        raise ValueError(
            f"Missing: {', '.join(missing)}. Add to the file, or give as options.{hint}"
        )


def _resolve_aliases(entries: dict[str, Any]) -> dict[str, Any]:
    """Replace the `ALIASES` by their keys, and refuse unknown or contradictory keys."""
    resolved: dict[str, Any] = {}
    for name, value in entries.items():
        key = ALIASES.get(name, name)
        if key not in KEYS:
            raise ValueError(f"{name} is not a key of a problem. {text.suggestion(name, KEYS)}")
        if key in resolved and not np.array_equal(np.ravel(resolved[key]), np.ravel(value)):
            alias = next(alias for alias in ALIASES if ALIASES[alias] == key)
            raise ValueError(f"{key} and {alias} are the same thing, but differ. Keep one.")
        resolved[key] = value
    return resolved


def _relevant_names(names: list[str], variables: Variables, present: Collection[str]) -> list[str]:
    """Return the variables of a binary file that belong to the problem.

    The others are skipped with a warning, unless one looks like a misspelling of an absent key, or
    like a bound.
    """
    relevant = [name for name in names if name in KEYS or name in ALIASES]
    if "g" in relevant and "Gx" not in present and "Gu" not in present:
        relevant.remove("g")  # It is more likely gravity.
    if "names" in relevant and variables["names"].kind != "struct":
        relevant.remove("names")
    unrelated = [name for name in names if name not in relevant]

    if "A" not in present or "B" not in present:
        _require_keys(present, _describe_unrelated(unrelated, variables))
    for name in unrelated:
        meant = text.nearest(name, _SUGGESTED_KEYS, cutoff=0.75)
        if meant is not None and meant not in present and meant not in variables:
            raise ValueError(f"Did you mean {meant} by {name}? Rename it, or ignore {name}.")
    lookalikes.refuse_in_mpc({name: variables[name] for name in unrelated}, present)
    if unrelated:
        warnings.warn(f"Passed over these variables: {', '.join(unrelated)}.", stacklevel=5)
    return relevant


def _describe_unrelated(names: list[str], variables: Variables) -> str:
    """List what a file holds in place of a model, with a remedy if that is a MATLAB object."""
    if not names:
        return ""
    kinds = {name: variables[name].kind for name in names}
    listed = [f"{name} ({kind})" if kind else name for name, kind in kinds.items()]
    hint = f" The file also holds {', '.join(listed)}."
    if not {"tf", "zpk", "idss", "object"}.isdisjoint(kinds.values()):
        hint += f" {matlab_ss.REMEDY}"
    return hint


def _build(arguments: dict[str, Any]) -> MPCProblem:
    """Build the problem, after discretizing a continuous model."""
    continuous = arguments.pop("continuous", None)
    dt = arguments.pop("dt", None)
    if continuous:
        arguments = state_space.zero_order_hold(arguments, dt)
    elif continuous is None and dt == 0:
        raise ValueError(
            "Ts = 0 marks a continuous model. Give continuous: true and a sample time dt."
        )

    # MATLAB writes -1 for an unspecified sample time.
    has_sample_time = isinstance(dt, Real) and 0 < float(dt) < np.inf
    problem = MPCProblem(**arguments, dt=float(dt) if has_sample_time else None)

    # Such poles are stable or marginal in continuous time, but strongly unstable in discrete time.
    poles = np.linalg.eigvals(problem.A[0])
    if continuous is None and poles.real.max() <= 0 and np.abs(poles).max() > 2:
        warnings.warn(
            "A looks like a continuous model. If so, give continuous: true and dt.", stacklevel=5
        )
    return problem

"""An MPC problem in a file."""

import inspect
import math
import warnings
from collections.abc import Collection, Iterable
from numbers import Real
from typing import Any

import numpy as np

from pcls.io import containers, matlab_ss, shapes, text, values
from pcls.problems import state_space, validation
from pcls.problems.mpc import MPCProblem

KEYS = (*inspect.signature(MPCProblem).parameters, "continuous")
_GUESSES = sorted({*KEYS} - {"g", "gT", "GT", "Gx", "Gu", "names", "y_offset", "move_blocks"})
"""The keys that a workspace's variable may misspell. A G or an offset is seldom meant as one."""
SPELLINGS = {"N": "horizon", "Ts": "dt"}
REQUIRED = ("A", "B", "horizon", "x0")


def read(
    variables: containers.Variables,
    names: Collection[str],
    overrides: dict[str, Any],
    kind: str,
    notes: Collection[str],
) -> MPCProblem:
    """Give the problem in the variables with these `names`, from a file of this `kind`."""
    given = {name: values.clean(name, value) for name, value in _canonical(overrides).items()}
    wanted = [name for name in names if SPELLINGS.get(name, name) not in given]
    system = _system({name: variables[name] for name in wanted}, given)
    present = {*given, *(SPELLINGS.get(n, n) for n in wanted), *"AB" * bool(system)}
    if kind != "text":
        wanted = _without_strangers([n for n in wanted if n != system], variables, present)
    unread = {name: variables[name] for name in wanted if name not in notes}
    stored = _read(unread, given, system and (system, variables[system]))
    arguments = {name: value for name, value in (stored | given).items() if value is not None}
    if kind == "matlab":
        arguments |= {n: values.time_first(n, arguments) for n in stored if n in arguments}
    try:
        return _problem(arguments)
    except ValueError as error:
        name = str(error).split()[0]
        if kind == "text" or name not in stored or name in ("A", "B", "D"):
            raise
        remedy = f"If the file's {name} means something else, override or ignore it."
        raise ValueError(f"{error} {remedy}") from None


def _system(variables: containers.Variables, given: Collection[str]) -> str:
    """Name the ss object that gives the model, if there is no A."""
    systems = [name for name, variable in variables.items() if variable.kind == "ss"]
    if not systems or "A" in variables or "A" in given:
        return ""
    if len(systems) > 1:
        raise ValueError(
            f"{', '.join(systems)} are all ss models. Keep one, and ignore the others."
        )
    return systems[0]


def _read(variables: containers.Variables, given: dict[str, Any], system: Any) -> dict[str, Any]:
    """Read the small variables, check the shapes of the large ones against them, and read those."""

    def read(names: Iterable[str]) -> dict[str, Any]:
        entries = _canonical({name: _whole(variables[name].read()) for name in names})
        return {name: values.clean(name, value) for name, value in entries.items()}

    large = {n: v.shape for n, v in variables.items() if math.prod(v.shape) > shapes.LARGE}
    stored = read(name for name in variables if name not in large)
    known = {name: value for name, value in (stored | given).items() if value is not None}
    if system:
        model = matlab_ss.arguments(system[0], system[1].read(), known)
        stored = stored | {n: v for n, v in model.items() if n not in known}
        known = model | known
    for name in large.keys() & {"horizon", *SPELLINGS}:
        raise ValueError(f"{name} is {validation.describe(large[name])}. It must be one number.")
    _require({*known, *large})
    if large:
        found = {
            n: np.shape(np.asarray(v, object) if isinstance(v, list) else v)
            for n, v in known.items()
        }
        shapes.require_plausible(found | large, validation.count("horizon", known["horizon"]))
    return stored | read(large)


def _whole(value: Any) -> Any:
    """Read the fields of a struct such as soft, which are small."""
    if not isinstance(value, dict):
        return value
    fields = containers.of_values(value)
    for name in [name for name, field in fields.items() if math.prod(field.shape) > shapes.LARGE]:
        raise ValueError(
            f"The field {name} is {validation.describe(fields[name].shape)}: too large."
        )
    return {name: field.read() for name, field in fields.items()}


def _require(present: Collection[str], hint: str = "") -> None:
    if missing := [name for name in REQUIRED if name not in present]:
        raise ValueError(
            f"Missing: {', '.join(missing)}. Add to the file, or give as options.{hint}"
        )


def _canonical(entries: dict[str, Any]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for name, value in entries.items():
        key = SPELLINGS.get(name, name)
        if key not in KEYS:
            raise ValueError(f"{name} is not a key of a problem. {text.suggestion(name, KEYS)}")
        if key in result and not np.array_equal(np.ravel(result[key]), np.ravel(value)):
            other = next(spelling for spelling in SPELLINGS if SPELLINGS[spelling] == key)
            raise ValueError(f"{key} and {other} are the same thing, but differ. Keep one.")
        result[key] = value
    return result


def _without_strangers(
    names: list[str], variables: containers.Variables, present: Collection[str]
) -> list[str]:
    """Pass over a workspace's unrelated variables, unless one looks like a key that is absent."""
    known = [name for name in names if name in KEYS or name in SPELLINGS]
    if "Gx" not in present and "Gu" not in present:  # then g is more likely gravity
        known = [name for name in known if name != "g"]
    if "names" in known and variables["names"].kind != "struct":
        known.remove("names")
    strangers = [name for name in names if name not in known]
    if "A" not in present or "B" not in present:
        listed = [f"{n} ({variables[n].kind})" if variables[n].kind else n for n in strangers]
        objects = {variables[name].kind for name in strangers} & {"tf", "zpk", "idss", "object"}
        hint = f" The file also holds {', '.join(listed)}." * bool(listed)
        _require(present, hint + f" {matlab_ss.REMEDY}" * bool(objects))
    for name in strangers:
        meant = text.nearest(name, _GUESSES, 0.75)
        if meant is not None and meant not in {*present, *variables}:
            raise ValueError(f"Did you mean {meant} by {name}? Rename it, or ignore {name}.")
    if strangers:
        warnings.warn(f"Passed over these variables: {', '.join(strangers)}.", stacklevel=5)
    return known


def _problem(arguments: dict[str, Any]) -> MPCProblem:
    continuous = arguments.pop("continuous", None)
    dt = arguments.pop("dt", None)
    if continuous:
        arguments = state_space.zero_order_hold(arguments, dt)
    elif continuous is None and dt == 0:
        raise ValueError(
            "Ts = 0 marks a continuous model. Give continuous: true and a sample time dt."
        )
    known = isinstance(dt, Real) and 0 < float(dt) < np.inf  # MATLAB writes -1 for an unknown one
    problem = MPCProblem(**arguments, dt=float(dt) if known else None)
    poles = np.linalg.eigvals(problem.A[0])
    if continuous is None and poles.real.max() <= 0 and np.abs(poles).max() > 2:
        warnings.warn(
            "A looks like a continuous model. If so, give continuous: true and dt.", stacklevel=5
        )
    return problem

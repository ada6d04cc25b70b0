"""How two runs differ, beyond rounding and the noise of timing."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from pcls_bench.report.run_summary import Summary

SAME_MACHINE = 1e-6
OTHER_MACHINE = 0.05
"""The relative change of a number that counts, with the same code and machine, and otherwise."""

NOISE = 1e-9
SMALL = 1e-4
HUGE = 1e10
"""Numbers below NOISE are equal. Below SMALL and above HUGE, rounding may give a factor 10."""

TIME_FACTOR = 2.0
"""The change of a ratio of times that counts. Between processors it is a note."""


class Difference(NamedTuple):
    """One thing that differs. A note does not keep the runs from agreeing."""

    kind: str
    name: str
    first: Any
    second: Any
    change: str = ""


def between(first: Summary, second: Summary) -> list[Difference]:
    """Compare the tables that both runs have, and the verdicts on them."""
    ours = first["studies"]
    theirs = second["studies"]
    found = []
    for name in dict.fromkeys([*ours, *theirs]):
        if name in ours and name in theirs:
            found += [
                d._replace(name=f"{name}: {d.name}") for d in _study(ours[name], theirs[name])
            ]
        else:
            states = ("built" if name in run else "not built" for run in (ours, theirs))
            found.append(Difference("note", name, *states))
    for name, one in first["verdicts"].items():
        other = second["verdicts"].get(name, one)
        keys = ("verdict", "standing") if ours.keys() == theirs.keys() else ("verdict",)
        pairs = {key: (one[key], other[key]) for key in keys}
        if one.get("closest") and other.get("closest"):
            pairs["closest"] = one["closest"]["verdict"], other["closest"]["verdict"]
        kind = "note" if one["kind"] == "time" else "verdict"
        found += [
            Difference(kind, f"{name}: {key}", a, b) for key, (a, b) in pairs.items() if a != b
        ]
    order = ["setting", "verdict", "number", "time", "note"]
    return sorted(found, key=lambda difference: order.index(difference.kind))


def _study(one: Mapping[str, Any], other: Mapping[str, Any]) -> Iterator[Difference]:
    left, right = (dict(_flat(study["settings"])) for study in (one, other))
    for key in dict.fromkeys([*left, *right]):
        if left.get(key) != right.get(key):
            yield Difference("setting", key, left.get(key), right.get(key))
    for key in ("first_rows" if "first_rows" in {*one} & {*other} else "rows", "failed"):
        if one[key] != other[key]:
            yield Difference("number", key, one[key], other[key], f"{other[key] - one[key]:+d}")
    same = all(one[key] == other[key] for key in ("machine", "code"))
    for key in [key for key in one["numbers"] if key in other["numbers"]]:
        pairs = zip(("median", "mean"), one["numbers"][key], other["numbers"][key], strict=True)
        for statistic, a, b in list(pairs)[: 1 + same]:
            if _apart(a, b, same):
                yield Difference("number", f"{statistic} {key}", a, b, _change(a, b))
                break
    processors = {
        tuple(study["machine"].split("; ")[:2]) for study in (one, other)
    }  # with its BLAS
    for key, a in one["times"].items():
        b = other["times"].get(key, a)
        if max(a / b, b / a) > TIME_FACTOR:
            yield Difference("time" if len(processors) == 1 else "note", key, a, b, _change(a, b))


def _apart(a: float, b: float, same_machine: bool) -> bool:
    least, most = sorted([abs(a), abs(b)])
    if most < NOISE:
        return False
    if not same_machine and (most < SMALL or least > HUGE):
        return most > 10 * max(least, NOISE)
    return abs(a - b) > most * (SAME_MACHINE if same_machine else OTHER_MACHINE) + NOISE


def _change(a: float, b: float) -> str:
    if a * b <= 0:
        return f"{b - a:+.3g}"
    return f"{100 * (b / a - 1):+.3g}%" if 0.5 < b / a < 2 else f"times {b / a:.3g}"


def _flat(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in settings.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value

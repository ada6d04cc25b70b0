"""Choices that a paper leaves open, and the readings that combine them."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from numbers import Integral
from typing import Any

import numpy as np

from pcls.internal import suggestion
from pcls_bench.store.parquet import AXIS

Reading = dict[str, Any]
"""A value for each choice."""


def format_value(value: Any) -> str:
    """Print the value of a choice or a setting."""
    return f"{value:g}" if isinstance(value, float) else str(value)


class Departure(str):
    """Marks the reason for a value that the text does not allow: ``Departure("p is 200")``."""


class Control(Departure):
    """Marks a value that nobody takes the authors to have used: it tests our own work."""


@dataclass(frozen=True)
class Choice:
    """Something that the text leaves open.

    Attributes
    ----------
    name
        ``case[name]`` gives the value, and the table gets a column of this name.
    question
        What is open.
    values
        For each value the words that allow it, a `Departure` or a `Control`. The first is primary.
    measured
        False for a choice of how to judge, which claims read from ``results.reading``. It costs no
        measurement, and makes no further experiment: readings are counted under its first value.
    labels
        Plain words for values, as figures and tables show them.
    crossed
        False for a costly choice. It then changes only alone, and where ``also`` asks for it.
    """

    name: str
    question: str
    values: Mapping[Any, str]
    measured: bool = True
    labels: Mapping[Any, str] = field(default_factory=dict)
    crossed: bool = True

    def led_by(self, primary: Any) -> "Choice":
        """Give the same choice with the value `primary` first, for one that follows a setting."""
        return replace(self, values={primary: "the setting of this run"} | dict(self.values))

    @property
    def allowed(self) -> list[Any]:
        """The values within the text. The primary one always counts as such."""
        primary, *others = self.values
        return [primary, *(v for v in others if not isinstance(self.values[v], Departure))]

    def cell(self, value: Any) -> Any:
        """Give a `value` as its column holds it: as text, unless all are numbers or all flags."""
        kinds = {float if type(v) is int else type(v) for v in self.values}
        if kinds in ({float}, {bool}):
            return value
        return format_value(value)


class Choices:
    """A study's open `choices`. Each case is measured under each of their readings.

    If the choices have at most `combinations` readings, all are run. Otherwise these are: the
    primary one, each single change to it, and that many within the text, in which each value of a
    choice comes equally often and each pair of values about equally often. `also` adds
    readings, each given by its changes to the primary one. `same` gives, for a reading in which a
    choice has no effect, the one that is run in its place.

    The grid's first axis, a ``range``, is the sample. While a claim is unclear under a reading, the
    sample grows to each size in `more` in turn. A closest reading is confirmed on `full_size`.
    """

    def __init__(
        self,
        *choices: Choice,
        combinations: int = 64,
        also: Sequence[Reading] = (),
        same: Callable[[Reading], Reading] = dict,
        more: Sequence[int] = (),
        full_size: int | None = None,
    ) -> None:
        names = [choice.name for choice in choices]
        if len({*names, AXIS}) <= len(names) or not all(choice.values for choice in choices):
            raise ValueError(
                f"Each choice needs a value, and a name of its own, not {AXIS}: {names}."
            )
        sizes = [*more, full_size] if isinstance(more, Iterable) else [0]
        if not all(size is None or (isinstance(size, Integral) and size > 0) for size in sizes):
            raise ValueError(
                f"more takes a list of positive integers and full_size one: {more}, {full_size}."
            )
        for name in {name for changes in also for name in changes} - {*names}:
            raise ValueError(f"also names {name}, which is no choice. {suggestion(name, names)}")
        self.declared = choices
        self.combinations = combinations
        self.also = also
        self.choices = [choice for choice in choices if choice.measured]
        self.primary: Reading = {choice.name: next(iter(choice.values)) for choice in self.choices}
        self.same = same
        self.full_size = full_size and int(full_size)
        self.more = sorted({int(min(size, full_size or size)) for size in more})

    @cached_property
    def readings(self) -> list[Reading]:
        """Each reading once, the primary one first."""
        options = [list(choice.values) for choice in self.choices]
        primary = tuple(self.primary.values())
        rows = [primary]
        for i, values in enumerate(options):
            rows += [(*primary[:i], value, *primary[i + 1 :]) for value in values[1:]]
        crossed = [list(c.values)[: None if c.crossed else 1] for c in self.choices]
        allowed = [c.allowed[: None if c.crossed else 1] for c in self.choices]
        if math.prod(map(len, crossed)) <= self.combinations:
            rows += product(*crossed)
        elif math.prod(map(len, allowed)) <= self.combinations:
            rows += product(*allowed)
        else:
            for levels in balanced(list(map(len, allowed)), self.combinations):
                rows.append(tuple(values[j] for values, j in zip(allowed, levels, strict=True)))
        for changes in self.also:
            row = tuple(changes.get(name, value) for name, value in self.primary.items())
            if all(value in values for value, values in zip(row, options, strict=True)):
                rows.append(row)
        found = (dict(zip(self.primary, row, strict=True)) for row in rows)
        return _distinct([self.primary, *map(self.same, found)])

    def only(self, wanted: Iterable[Mapping[str, Any]]) -> "Choices":
        """Give these choices with the `wanted` readings alone, each given by its changes."""
        declared = {choice.name: choice for choice in self.declared}
        found = []
        for changes in wanted:
            reading = dict(self.primary)
            for name, value in changes.items():
                if name not in declared:
                    raise ValueError(f"{name} is no choice. {suggestion(name, list(declared))}")
                values = {declared[name].cell(v): v for v in declared[name].values}
                if (cell := declared[name].cell(value)) not in values:
                    hint = suggestion(format_value(value), list(map(format_value, values)))
                    raise ValueError(f"{name} has no value {format_value(value)}. {hint}")
                reading |= {name: values[cell]} if declared[name].measured else {}
            found.append(reading)
        chosen = copy(self)
        chosen.readings = _distinct(found)
        chosen.more = []
        return chosen

    def cells(self, number: int) -> Reading:
        """Give the reading with this `number` as the table holds it."""
        return {c.name: c.cell(self.readings[number][c.name]) for c in self.choices}

    @property
    def columns(self) -> dict[str, str]:
        """The columns that the readings add to a table."""
        number = {AXIS: "number of the reading; 0 is the primary one"}
        return number | {choice.name: choice.question for choice in self.choices}

    def record(self) -> dict[str, Any]:
        """Describe the choices and readings, so that a table can be judged on its own."""
        choices = [
            {
                "name": choice.name,
                "question": choice.question,
                "measured": choice.measured,
                "values": [
                    {"value": choice.cell(v), "words": str(words), "allowed": v in choice.allowed}
                    | {"control": isinstance(words, Control), "label": choice.labels.get(v)}
                    for v, words in choice.values.items()
                ],
            }
            for choice in self.declared
        ]
        return {"choices": choices, "readings": list(map(self.cells, range(len(self.readings))))}


def _distinct(readings: Iterable[Reading]) -> list[Reading]:
    return list({tuple(sorted(reading.items())): reading for reading in readings}.values())


def balanced(levels: Sequence[int], runs: int) -> np.ndarray:
    """Give a row of levels for each run. Each column is the shuffle least tied to those before."""
    rng = np.random.default_rng(0)
    columns = []
    seen = np.zeros((runs, 0))
    for count in levels:
        shuffles = rng.permuted(np.tile(np.arange(runs) % count, (500, 1)), axis=1)
        indicators = (shuffles[:, None] == np.arange(count)[:, None]).astype(float)
        best = np.square(indicators @ seen).sum(axis=(1, 2)).argmin()
        columns.append(shuffles[best])
        seen = np.hstack([seen, indicators[best].T])
    return np.transpose(columns)

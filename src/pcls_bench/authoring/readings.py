"""Choices that a paper leaves open, and the readings that combine them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from pcls_bench.results.store import AXIS

Reading = dict[str, Any]
"""A value for each choice."""


def shown(value: Any) -> str:
    """Print the value of a choice or a setting."""
    return f"{value:g}" if isinstance(value, float) else str(value)


class Departure(str):
    """Marks the reason for a value that the text does not allow: ``Departure("p is 200")``."""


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
        For each value the words that allow it, or a `Departure`. The first is the primary one.
    measured
        False for a choice of how to judge, which claims read from ``results.reading``. It costs no
        measurement, so each of its values is tried with every reading.
    """

    name: str
    question: str
    values: Mapping[Any, str]
    measured: bool = True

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
        return shown(value)


class Choices:
    """A study's open `choices`. Each case is measured under each of their readings.

    If the choices have at most `combinations` readings, all are run. Otherwise these are: the
    primary one, each single change to it, and that many within the text, in which each value of a
    choice comes equally often and each pair of values about equally often. `also` adds
    readings, each given by its changes to the primary one.
    """

    def __init__(
        self, *choices: Choice, combinations: int = 64, also: Sequence[Reading] = ()
    ) -> None:
        names = [choice.name for choice in choices]
        if len({*names, AXIS}) <= len(names) or not all(choice.values for choice in choices):
            raise ValueError(
                f"Each choice needs a value, and a name of its own, not {AXIS}: {names}."
            )
        self.declared, self.combinations, self.also = choices, combinations, also
        self.choices = [choice for choice in choices if choice.measured]

    @cached_property
    def readings(self) -> list[Reading]:
        """Each reading once, the primary one first."""
        options = [list(choice.values) for choice in self.choices]
        primary = tuple(values[0] for values in options)
        rows = [primary]
        for i, values in enumerate(options):
            rows += [(*primary[:i], value, *primary[i + 1 :]) for value in values[1:]]
        allowed = [choice.allowed for choice in self.choices]
        if math.prod(map(len, options)) <= self.combinations:
            rows += product(*options)
        elif math.prod(map(len, allowed)) <= self.combinations:
            rows += product(*allowed)
        else:
            for levels in balanced(list(map(len, allowed)), self.combinations):
                rows.append(tuple(values[j] for values, j in zip(allowed, levels, strict=True)))
        names = [choice.name for choice in self.choices]
        for changes in self.also:
            row = tuple((dict(zip(names, primary, strict=True)) | changes)[name] for name in names)
            if all(value in values for value, values in zip(row, options, strict=True)):
                rows.append(row)
        return [dict(zip(names, row, strict=True)) for row in dict.fromkeys(rows)]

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
                    for v, words in choice.values.items()
                ],
            }
            for choice in self.declared
        ]
        return {"choices": choices, "readings": list(map(self.cells, range(len(self.readings))))}


def balanced(levels: Sequence[int], runs: int) -> np.ndarray:
    """Give a row of levels for each run. Each column is the shuffle least tied to those before."""
    rng, columns, seen = np.random.default_rng(0), [], np.zeros((runs, 0))
    for count in levels:
        shuffles = rng.permuted(np.tile(np.arange(runs) % count, (500, 1)), axis=1)
        indicators = (shuffles[:, None] == np.arange(count)[:, None]).astype(float)
        best = np.square(indicators @ seen).sum(axis=(1, 2)).argmin()
        columns.append(shuffles[best])
        seen = np.hstack([seen, indicators[best].T])
    return np.transpose(columns)

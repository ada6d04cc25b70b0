"""The choices that a paper leaves open, and the readings that combine them.

A *reading* is one interpretation of the paper: a value for each choice. The *primary* reading has
the first value of each, and is how we read the text. A study with choices is measured under many
readings, as in a specification-curve analysis.
"""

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
from pcls_bench.store.parquet import READING_AXIS

Reading = dict[str, Any]
"""A value for each choice."""


def format_value(value: Any) -> str:
    """Format the value of a choice or a setting."""
    return f"{value:g}" if isinstance(value, float) else str(value)


class Departure(str):
    """The reason for a value of a `Choice` that the paper's text does not allow.

    Examples
    --------
    >>> values = {20: "as printed", 200: pcls_bench.Departure("the text says 20")}
    >>> pcls_bench.Choice("horizon", "the horizon", values).allowed
    [20]
    """


class Control(Departure):
    """The reason for a value that only tests our own work. Nobody thinks the authors used it.

    Examples
    --------
    >>> values = {"float32": "as printed", "float64": pcls_bench.Control("removes rounding")}
    >>> pcls_bench.Choice("dtype", "the precision", values).allowed
    ['float32']
    """


@dataclass(frozen=True)
class Choice:
    """Something that the paper's text leaves open.

    Attributes
    ----------
    name
        ``case[name]`` gives the value, and the table gets a column of this name.
    question
        What is open.
    values
        For each value, the paper's words that allow it, a `Departure` or a `Control`. The first
        value is the primary one.
    measured
        False for a choice that affects only the analysis. Claims read it from ``results.reading``.
        It needs no measurement, and readings are counted under its first value.
    labels
        Plain words for the values, as figures and tables show them.
    crossed
        False for a costly choice. It is then changed only on its own, and where ``also`` asks.

    Examples
    --------
    >>> values = {"normal": "random entries", "uniform": "random entries"}
    >>> pcls_bench.Choice("entries", "the distribution of the entries", values).allowed
    ['normal', 'uniform']
    """

    name: str
    question: str
    values: Mapping[Any, str]
    measured: bool = True
    labels: Mapping[Any, str] = field(default_factory=dict)
    crossed: bool = True

    def led_by(self, primary: Any) -> "Choice":
        """Copy the choice with another primary value, for a choice that follows a setting.

        Parameters
        ----------
        primary
            The value to put first. It is added if the choice lacks it.

        Returns
        -------
        Choice
            The copy.

        Examples
        --------
        >>> pcls_bench.Choice("rho", "the step size", {1: "open", 10: "open"}).led_by(10).allowed
        [10, 1]
        """
        return replace(self, values={primary: "the setting of this run"} | dict(self.values))

    @property
    def allowed(self) -> list[Any]:
        """The values within the text. The primary one always counts as such."""
        primary, *others = self.values
        within = [value for value in others if not isinstance(self.values[value], Departure)]
        return [primary, *within]

    def cell(self, value: Any) -> Any:
        """Convert a value to the type of the choice's column.

        Parameters
        ----------
        value
            One of the choice's values.

        Returns
        -------
        object
            The value itself if all values are numbers or all are booleans, and otherwise text.

        Examples
        --------
        >>> pcls_bench.Choice("rho", "the step size", {1: "open", "best": "open"}).cell(1)
        '1'
        """
        types = {type(other) for other in self.values}
        if types <= {int, float} or types == {bool}:
            return value
        return format_value(value)


class Choices:
    """A study's open choices. Each case is measured under each of their readings.

    The study always runs the primary reading and each single change to it. It also runs every
    combination of the crossed choices, if there are at most `combinations`. Otherwise it combines
    only the values within the text: in full if that meets the limit, or else in a balanced design.

    With `more` or `full_size`, the grid's first axis must be ``range(n)``, and indexes the sample.

    Parameters
    ----------
    *choices
        The `Choice` objects.
    combinations
        The largest number of combined readings. In the balanced design each value of a choice
        comes equally often, to within one, and each pair of values about equally often.
    also
        Further readings, each given by its changes to the primary one. A reading is skipped if it
        has a value that its choice lacks.
    same
        Maps a reading in which some choice has no effect to the reading that is run in its place.
    more
        While a claim is unclear under a reading, the sample grows to each of these sizes in turn.
    full_size
        The sample size of a confirmation run; by default that of the grid. It also caps `more`.

    Examples
    --------
    >>> rho = pcls_bench.Choice("rho", "the step size", {1: "open", 10: "open"})
    >>> pcls_bench.Choices(rho).readings
    [{'rho': 1}, {'rho': 10}]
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
        _check_names(choices, also)
        _check_sizes(more, full_size)
        self.declared = choices
        self.choices = [choice for choice in choices if choice.measured]
        self.primary: Reading = {choice.name: next(iter(choice.values)) for choice in self.choices}
        self.combinations = combinations
        self.also = also
        self.same = same
        self.full_size = None if full_size is None else int(full_size)
        self.more = sorted({int(min(size, full_size or size)) for size in more})

    @cached_property
    def readings(self) -> list[Reading]:
        """Each reading once, with the primary one first."""
        readings = [self.primary]
        for choice in self.choices:
            _, *others = choice.values
            readings += [self.primary | {choice.name: value} for value in others]

        for values in self._combined_values():
            readings.append(dict(zip(self.primary, values, strict=True)))

        for changes in self.also:
            reading = {name: changes.get(name, value) for name, value in self.primary.items()}
            if all(reading[choice.name] in choice.values for choice in self.choices):
                readings.append(reading)

        return _distinct([self.primary, *(self.same(dict(reading)) for reading in readings)])

    def _combined_values(self) -> Iterable[tuple[Any, ...]]:
        """Return a full factorial design if it is small enough, and otherwise a balanced one."""
        every = []
        allowed = []
        for choice in self.choices:
            if choice.crossed:
                every.append(list(choice.values))
                allowed.append(choice.allowed)
            else:
                every.append([self.primary[choice.name]])
                allowed.append([self.primary[choice.name]])

        for candidates in (every, allowed):
            if math.prod(map(len, candidates)) <= self.combinations:
                return product(*candidates)

        design = balanced_design([len(values) for values in allowed], self.combinations)
        return [
            tuple(values[level] for values, level in zip(allowed, levels, strict=True))
            for levels in design
        ]

    def only(self, wanted: Iterable[Mapping[str, Any]]) -> "Choices":
        """Copy the choices with only some readings, and with a sample that does not grow.

        Parameters
        ----------
        wanted
            The readings, each given by its changes to the primary one.

        Returns
        -------
        Choices
            The copy.

        Examples
        --------
        >>> rho = pcls_bench.Choice("rho", "the step size", {1: "open", 10: "open"})
        >>> pcls_bench.Choices(rho).only([{"rho": 10}]).readings
        [{'rho': 10}]
        """
        restricted = copy(self)
        restricted.readings = _distinct(self._changed_reading(changes) for changes in wanted)
        restricted.more = []
        return restricted

    def _changed_reading(self, changes: Mapping[str, Any]) -> Reading:
        """Apply changes to the primary reading, and refuse unknown choices and values."""
        declared = {choice.name: choice for choice in self.declared}
        reading = dict(self.primary)
        for name, value in changes.items():
            if name not in declared:
                raise ValueError(f"{name} is no choice. {suggestion(name, list(declared))}")
            choice = declared[name]
            value_of_cell = {choice.cell(known): known for known in choice.values}
            if choice.cell(value) not in value_of_cell:
                hint = suggestion(format_value(value), list(map(format_value, value_of_cell)))
                raise ValueError(f"{name} has no value {format_value(value)}. {hint}")
            if choice.measured:
                reading[name] = value_of_cell[choice.cell(value)]
        return reading

    def cells(self, number: int) -> Reading:
        """Return a reading as the table holds it.

        Parameters
        ----------
        number
            The reading's index in `readings`.

        Returns
        -------
        dict
            The cell of each measured choice; see `Choice.cell`.

        Examples
        --------
        >>> rho = pcls_bench.Choice("rho", "the step size", {1: "open", "best": "open"})
        >>> pcls_bench.Choices(rho).cells(0)
        {'rho': '1'}
        """
        reading = self.readings[number]
        return {choice.name: choice.cell(reading[choice.name]) for choice in self.choices}

    @property
    def columns(self) -> dict[str, str]:
        """The columns that the readings add to a table."""
        number = {READING_AXIS: "number of the reading; 0 is the primary one"}
        return number | {choice.name: choice.question for choice in self.choices}

    def record(self) -> dict[str, Any]:
        """Describe the choices and the readings, so that a table can be evaluated on its own.

        Returns
        -------
        dict
            Plain data under the keys "choices" and "readings", which is stored with the table.

        Examples
        --------
        >>> rho = pcls_bench.Choice("rho", "the step size", {1: "open", 10: "open"})
        >>> pcls_bench.Choices(rho).record()["readings"]
        [{'rho': 1}, {'rho': 10}]
        """
        return {
            "choices": [_choice_record(choice) for choice in self.declared],
            "readings": [self.cells(number) for number in range(len(self.readings))],
        }


def _check_names(choices: Sequence[Choice], also: Sequence[Reading]) -> None:
    names = [choice.name for choice in choices]
    are_distinct = len(set(names)) == len(names) and READING_AXIS not in names
    if not are_distinct or not all(choice.values for choice in choices):
        raise ValueError(
            f"Each choice needs a value, and a name of its own, not {READING_AXIS}: {names}."
        )
    for changes in also:
        for name in changes:
            if name not in names:
                hint = suggestion(name, names)
                raise ValueError(f"also names {name}, which is no choice. {hint}")


def _check_sizes(more: Any, full_size: Any) -> None:
    def is_valid(size: Any) -> bool:
        return size is None or (isinstance(size, Integral) and int(size) > 0)

    if not (isinstance(more, Iterable) and all(map(is_valid, [*more, full_size]))):
        raise ValueError(
            f"more takes a list of positive integers and full_size one: {more}, {full_size}."
        )


def _choice_record(choice: Choice) -> dict[str, Any]:
    values = [
        {
            "value": choice.cell(value),
            "words": str(words),
            "allowed": value in choice.allowed,
            "control": isinstance(words, Control),
            "label": choice.labels.get(value),
        }
        for value, words in choice.values.items()
    ]
    return {
        "name": choice.name,
        "question": choice.question,
        "measured": choice.measured,
        "values": values,
    }


def _distinct(readings: Iterable[Reading]) -> list[Reading]:
    return list({tuple(sorted(reading.items())): reading for reading in readings}.values())


def balanced_design(levels: Sequence[int], runs: int) -> np.ndarray:
    """Return a nearly orthogonal design: a row for each run, with a level of each factor.

    Each column is chosen from 500 balanced shuffles, as the one whose pairs of levels with the
    earlier columns are most evenly spread.
    """
    rng = np.random.default_rng(0)
    columns = []
    earlier_indicators = np.zeros((runs, 0))
    for count in levels:
        shuffles = rng.permuted(np.tile(np.arange(runs) % count, (500, 1)), axis=1)
        indicators = (shuffles[:, None] == np.arange(count)[:, None]).astype(float)
        pair_counts = indicators @ earlier_indicators
        best = np.square(pair_counts).sum(axis=(1, 2)).argmin()
        columns.append(shuffles[best])
        earlier_indicators = np.hstack([earlier_indicators, indicators[best].T])
    return np.transpose(columns)

"""A study: settings, a grid of cases, a measurement, and the figures and claims of its table."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

from pcls.internal import suggestion
from pcls_bench.api.case import Case
from pcls_bench.api.claims import Claim
from pcls_bench.api.outputs import Plot, Table
from pcls_bench.api.readings import Choices
from pcls_bench.api.settings import ConfigError, Settings
from pcls_bench.store.parquet import READING_AXIS, Row

Grid = Mapping[str, Sequence[Any]]


@dataclass(frozen=True, kw_only=True)
class Study:
    """One tidy table and how it is measured. Define one at the top level of a study's file.

    Attributes
    ----------
    name
        Names the table, ``results/<run>/<name>.parquet``, and the section of the config.
    summary
        One sentence on what the table holds.
    settings
        The model of that section.
    grid
        Returns the axes from the settings. Each combination of their values is a case. The name of
        a needed study, in place of a function, takes over that study's cases.
    measure
        Yields the rows of one case, from the settings and the case. The case's keys are added to
        each row. If it raises, the rows so far are kept, and a last row has the reason in the
        column ``error``. An OSError, a MemoryError or an unreadable input table ends the job.
    columns
        The meaning of every column, with its unit in brackets at the end: ``"run time [s]"``.
    shard_size
        How many values of the first axis make one job. No number depends on it.
    needs
        The studies whose tables and settings the measurement reads.
    timed
        Whether it measures time. Such jobs run alone.
    memory_mb, minutes
        What one job asks of a cluster. Long studies, by their `minutes`, also start early.
    problem
        Rebuilds the problem behind a row, from the settings and the row as a case.
    quick
        Settings for the quick run, where they differ from the defaults.
    choices
        What the text leaves open: `Choices`, or a function that returns them from this study's
        settings and those of the needed studies by name. The readings become the grid's first axis.
    outputs, claims
        Figures and printed tables, and statements of the paper that the table decides.

    Examples
    --------
    >>> def measure(settings, case):
    ...     A = case.rng.normal(size=(case["size"], case["size"]))
    ...     yield {"condition": np.linalg.cond(A)}
    >>> study = pcls_bench.Study(
    ...     name="demo",
    ...     summary="Condition numbers of random matrices.",
    ...     grid=lambda settings: {"index": range(100), "size": [10, 20]},
    ...     measure=measure,
    ...     columns={"index": "the sample", "size": "rows of A", "condition": "of A"},
    ... )
    """

    name: str
    summary: str
    settings: type[Settings] = Settings
    grid: Callable[[Any], Grid] | str
    measure: Callable[[Any, Case], Iterable[Row]]
    columns: Mapping[str, str]
    shard_size: int = 250
    needs: Sequence[str] = ()
    timed: bool = False
    memory_mb: int = 2000
    minutes: int = 20
    problem: Callable[[Any, Case], Any] | None = None
    quick: Mapping[str, Any] = field(default_factory=dict)
    choices: Choices | Callable[[Any, Mapping[str, Any]], Choices] | None = None
    outputs: Sequence[Plot | Table] = ()
    claims: Sequence[Claim] = ()

    def shards(self, grid: Grid) -> list[str]:
        """Cut a grid into shards, which are measured by one job each.

        Parameters
        ----------
        grid
            The values of each axis.

        Returns
        -------
        list of str
            Each shard's slice of the first axis.

        Examples
        --------
        >>> study = pcls_bench.Study(name="demo", summary="", grid=None, measure=None, columns={})
        >>> study.shards({"index": range(300)})
        ['0-250', '250-300']
        """
        size = len(next(iter(grid.values())))
        starts = range(0, size, self.shard_size)
        return [f"{start}-{min(start + self.shard_size, size)}" for start in starts]


class Confirmation(Study):
    """The confirmation run of another study's closest readings. The workflow makes this study."""


def source_of(claim: Claim, study: Study) -> str | None:
    """Return the name of the study under whose readings a claim of `study` is evaluated."""
    if claim.readings:
        return claim.readings
    return study.name if study.choices else None


def claims_on(name: str, studies: Mapping[str, Study]) -> list[tuple[Claim, Study]]:
    """List the claims that are evaluated under the readings of a study, each with its own study."""
    return [
        (claim, study)
        for study in studies.values()
        for claim in study.claims
        if source_of(claim, study) == name
    ]


def confirmation_of(name: str) -> str:
    """Return the name of the table of a study's confirmation run."""
    return f"{name}_confirmed"


def choices_of(study: Study, settings: Mapping[str, Settings]) -> Choices | None:
    """Return a study's choices under the `settings` of a run."""
    if callable(study.choices):
        return study.choices(settings[study.name], settings)
    return study.choices


def grid_of(name: str, studies: Mapping[str, Study], settings: Mapping[str, Settings]) -> Grid:
    """Return the axes of a study. If it has choices, their readings are the first axis."""
    study = studies[name]
    source = name
    grid = study.grid
    while isinstance(grid, str):
        source = grid
        grid = studies[source].grid
    axes = grid(settings[source])
    choices = choices_of(study, settings)
    if not choices:
        return axes
    sample, values = next(iter(axes.items()), ("", ()))
    is_range = len(values) > 0 and values == range(len(values))
    if (choices.more or choices.full_size) and not is_range:
        raise ConfigError(f"{name} has more or full_size, so its first axis must be range(n).")
    if isinstance(study, Confirmation) and choices.full_size:
        axes = {**axes, sample: range(choices.full_size)}
    return {READING_AXIS: range(len(choices.readings)), **axes}


def with_dependencies(names: Iterable[str], studies: Mapping[str, Study]) -> list[str]:
    """List these studies and all that they need, in dependency order."""
    ordered: dict[str, None] = {}
    for name in names:
        if name not in studies:
            raise ConfigError(f"There is no study {name}. {suggestion(name, list(studies))}")
        ordered |= dict.fromkeys([*with_dependencies(studies[name].needs, studies), name])
    return list(ordered)


def cases(grid: Grid, shard: str) -> list[Row]:
    """List the keys of a shard's cases."""
    first, *others = grid.values()
    start, stop = map(int, shard.split("-"))
    return [dict(zip(grid, keys, strict=True)) for keys in product(first[start:stop], *others)]

"""Confirming the readings that were chosen after their results were seen.

A closest reading was picked from many, so its first sample flatters it. It is run again as a study
of its own, at full size, with a seed that nothing else has used.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from pcls_bench.api.case import Case, generator
from pcls_bench.api.claims import Claim
from pcls_bench.api.readings import Choices
from pcls_bench.api.settings import ConfigError, Settings
from pcls_bench.api.study import Confirmation, Study, choices_of, claims_on, confirmation_of
from pcls_bench.store.parquet import Row
from pcls_bench.workflow.inputs import FreshInputs


def confirmations(studies: Mapping[str, Study]) -> Iterator[Confirmation]:
    """Give a study for each one under whose readings a claim has a closest."""
    for source in studies.values():
        named = [claim for claim, _ in claims_on(source.name, studies) if claim.closest is not None]
        if named and source.choices:
            yield Confirmation(
                name=confirmation_of(source.name),
                summary=f"The closest readings of {source.name}, at full size on fresh seeds.",
                grid=source.name,
                needs=[source.name],
                choices=partial(_closest, source, named),
                measure=partial(_measure, source, studies),
                columns=source.columns,
                shard_size=1,
                timed=source.timed,
                memory_mb=source.memory_mb,
                minutes=source.minutes,
                problem=source.problem and partial(_problem, source, studies),
            )


def _closest(source: Study, claims: Iterable[Claim], _: Any, settings: Any) -> Choices:
    choices = choices_of(source, settings)
    assert choices
    for claim in claims:
        try:
            choices.only([claim.closest or {}])
        except ValueError as error:
            raise ConfigError(f"In the closest reading of {claim.id}, {error}") from None
    return choices.only(claim.closest or {} for claim in claims)


def _fresh(source: Study, studies: Mapping[str, Study], case: Case) -> Case:
    """Each reading and each full_size has its own seed, so naming another reuses no case."""
    assert case.choices
    names = case.seed, "confirming", repr(sorted(case.changes.items())), case.choices.full_size

    def make() -> FreshInputs:
        seed = int(generator(*names).integers(2**63))
        stored = case.inputs
        return FreshInputs(stored.folder, stored.settings, {}, studies=studies, seed=seed)

    inputs = case.once(make, *names)
    return replace(case, study=source.name, seed=inputs.seed, inputs=inputs, confirming=True)


def _measure(source: Study, studies: Mapping[str, Study], _: Settings, case: Case) -> Iterable[Row]:
    return source.measure(case.settings_of(source.name), _fresh(source, studies, case))


def _problem(source: Study, studies: Mapping[str, Study], _: Settings, case: Case) -> Any:
    assert source.problem
    return source.problem(case.settings_of(source.name), _fresh(source, studies, case))

"""Confirmation studies, which rerun the readings that were selected after seeing their results.

A reading is one interpretation of what the paper leaves open, and a claim may name the *closest*
one: that under which it comes nearest to holding. This reading was selected from many, so its first
sample has a selection bias. It therefore gets a *confirmation run*: a separate study that measures
it again, with a seed that nothing else has used, and at the ``full_size`` of the choices if they
have one.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from pcls_bench.api.case import Case, seeded_rng
from pcls_bench.api.claims import Claim
from pcls_bench.api.readings import Choices
from pcls_bench.api.settings import ConfigError, Settings
from pcls_bench.api.study import Confirmation, Study, choices_of, claims_on, confirmation_of
from pcls_bench.store.parquet import Row
from pcls_bench.workflow.records import FreshInputs


def confirmation_studies(studies: Mapping[str, Study]) -> Iterator[Confirmation]:
    """Yield a confirmation study for each study among whose readings a claim names its closest."""
    for source in studies.values():
        claims = [
            claim for claim, _ in claims_on(source.name, studies) if claim.closest is not None
        ]
        if not (claims and source.choices):
            continue

        yield Confirmation(
            name=confirmation_of(source.name),
            summary=f"The closest readings of {source.name}, at full size on fresh seeds.",
            grid=source.name,
            needs=[source.name],
            choices=partial(_closest_readings, source, claims),
            measure=partial(_measure, source, studies),
            columns=source.columns,
            shard_size=1,
            timed=source.timed,
            memory_mb=source.memory_mb,
            minutes=source.minutes,
            problem=partial(_rebuild_problem, source, studies) if source.problem else None,
        )


def _closest_readings(source: Study, claims: Sequence[Claim], _: Any, settings: Any) -> Choices:
    """Return the choices of the source study, restricted to the claims' closest readings."""
    choices = choices_of(source, settings)
    assert choices

    # Each reading is tried alone first, so that an error can name its claim.
    for claim in claims:
        try:
            choices.only([claim.closest or {}])
        except ValueError as error:
            raise ConfigError(f"In the closest reading of {claim.id}, {error}") from None
    return choices.only(claim.closest or {} for claim in claims)


def _measure(source: Study, studies: Mapping[str, Study], _: Settings, case: Case) -> Iterable[Row]:
    """Measure a case of the source study with a fresh seed."""
    return source.measure(case.settings_of(source.name), _reseed(source, studies, case))


def _rebuild_problem(source: Study, studies: Mapping[str, Study], _: Settings, case: Case) -> Any:
    """Rebuild the problem of a case of the source study with the same fresh seed."""
    assert source.problem
    return source.problem(case.settings_of(source.name), _reseed(source, studies, case))


def _reseed(source: Study, studies: Mapping[str, Study], case: Case) -> Case:
    """Return the case as one of the source study, with a fresh seed and freshly measured inputs.

    The seed depends on the reading and on the sample size. So if a claim later names another
    closest reading, or the size changes, no case that has been seen is used again.
    """
    assert case.choices
    reading = repr(sorted(case.changes.items()))
    seed_key = (case.seed, "confirming", reading, case.choices.full_size)

    def make_inputs() -> FreshInputs:
        seed = int(seeded_rng(*seed_key).integers(2**63))
        stored = case.inputs
        return FreshInputs(stored.folder, stored.settings, {}, studies=studies, seed=seed)

    inputs = case.once(make_inputs, *seed_key)
    return replace(case, study=source.name, seed=inputs.seed, inputs=inputs, confirming=True)

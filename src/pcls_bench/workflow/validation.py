"""Consistency checks on the definitions of studies, outputs and claims.

Each function raises `ConfigError`. They all run before the first job, so that a mistake in a
user-defined study costs no measuring time.
"""

from collections import Counter
from collections.abc import Collection, Mapping

from pcls_bench.api.settings import ConfigError, Settings
from pcls_bench.api.study import Study, choices_of, grid_of, source_of, with_dependencies
from pcls_bench.workflow.config import RunSettings
from pcls_bench.workflow.manifests import stopping_claims

RESERVED_NAMES = {*RunSettings.model_fields, "overlays", "all", "kernels", "report"}
"""A study's name is also a config key, a rule name and a folder of logs, so these are taken."""


def check_name(name: str, taken: Collection[str]) -> None:
    """Check that the name of a study or output is an identifier, and is not among `taken`."""
    if name in taken or not name.isidentifier():
        raise ConfigError(
            f"{name!r} cannot name a study or figure: it is taken, or is not made of letters, "
            "digits and underscores."
        )


def check_study(
    study: Study, studies: Mapping[str, Study], settings: Mapping[str, Settings]
) -> None:
    """Check a study's name, grid and columns, and its needs as far as they can be foreseen.

    It must need the study whose cases it takes, and each table in the ``reads`` of the claims that
    decide its sample size.
    """
    check_name(study.name, RESERVED_NAMES)

    needs = with_dependencies(study.needs, studies)
    if isinstance(study.grid, str) and study.grid not in needs:
        raise ConfigError(f"{study.name} takes the cases of {study.grid}, so it must need it.")
    if not study.shards(grid_of(study.name, studies, settings)):
        raise ConfigError(f"The settings of {study.name} leave it without any case.")

    choices = choices_of(study, settings)
    if choices:
        clashing = {*study.columns, "error"}.intersection(choices.columns)
        if clashing:
            raise ConfigError(
                f"{study.name} has a column {min(clashing)}, which its choices would add."
            )

    for claim in stopping_claims(study, studies, settings):
        unavailable = set(claim.reads) - {*needs, study.name}
        if unavailable:
            table = min(unavailable)
            raise ConfigError(
                f"{claim.id} reads {table} and decides the sample size of {study.name}, so that "
                f"study must need {table}."
            )


def check_claims(studies: Mapping[str, Study], settings: Mapping[str, Settings]) -> None:
    """Check that claims have unique names, and that the claims and choices they refer to exist."""
    claims = [claim for study in studies.values() for claim in study.claims]
    for claim_id, count in Counter(claim.id for claim in claims).items():
        if count > 1:
            raise ConfigError(f"Two claims are named {claim_id}. Rename one of the functions.")

    top_level_ids = {claim.id for claim in claims if not claim.part_of}
    for claim in claims:
        if claim.part_of is not None and claim.part_of not in top_level_ids:
            raise ConfigError(
                f"{claim.id} is part of {claim.part_of}, which is not a top-level claim."
            )
        if claim.readings:
            source = studies.get(claim.readings)
            if source is None or not source.choices:
                raise ConfigError(f"{claim.id} takes its readings from a study without choices.")

    for study in studies.values():
        for claim in study.claims:
            declared = _choice_names(source_of(claim, study), studies, settings)
            unknown = {*claim.ignores, *(claim.closest or ())} - declared
            if unknown:
                raise ConfigError(
                    f"{claim.id} names {min(unknown)}, which is not one of its choices."
                )


def _choice_names(
    name: str | None, studies: Mapping[str, Study], settings: Mapping[str, Settings]
) -> set[str]:
    """Return the names of the choices that a study declares, if there is such a study."""
    if name is None or name not in studies:
        return set()
    choices = choices_of(studies[name], settings)
    if not choices:
        return set()
    return {choice.name for choice in choices.declared}

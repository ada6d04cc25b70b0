"""Merging and validating the config of a run.

A config has a few top-level keys (`RunSettings`) and one section for each study. It is built from
config/paper.yaml, then any overlay files, then any values from the command line.
"""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from pydantic import Field, NonNegativeInt, PositiveFloat, ValidationError, create_model

from pcls.internal import read_mapping
from pcls_bench.api.settings import ConfigError, Settings, describe_validation_error
from pcls_bench.api.study import Study
from pcls_bench.store.paths import PAPER_CONFIG

Model = TypeVar("Model", bound=Settings)


class RunSettings(Settings):
    """The top-level keys of the config, which apply to the whole run."""

    run: str = Field(
        pattern=r"^\w[\w.-]*$", description="name of the run, and so of the folder results/<run>"
    )
    seed: NonNegativeInt = Field(description="seed from which all random numbers derive")
    quick: bool = Field(description="whether user-defined studies use their quick settings")
    studies_folder: Path = Field(description="folder of the user-defined studies and methods")
    only_plants: list[str] = Field([], description="plants to run; all if the list is empty")
    only_solvers: list[str] = Field([], description="solvers to run; all if the list is empty")
    only_families: list[str] = Field([], description="families to run; all if the list is empty")
    entrant_seconds: PositiveFloat = Field(
        120,
        description="time limit in seconds for one call of a user-defined method or solver; "
        "a call that exceeds it becomes a failed row",
    )
    entrant_memory_mb: PositiveFloat = Field(
        8000,
        description="memory limit in MB for a user-defined method or solver; "
        "a call that exceeds it becomes a failed row",
    )


def load_config(overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Return the paper's config, merged with overlay files and then with single values.

    The key "overlays" of `overrides` lists the files, and its other keys are the values.
    """
    config = read_mapping(PAPER_CONFIG)
    values = dict(overrides)
    for overlay in values.pop("overlays", []):
        config = merge(config, read_mapping(Path(overlay)))
    return merge(config, values)


def merge(base: Mapping[str, Any], overlay: Mapping[str, Any]) -> dict[str, Any]:
    """Merge two configs recursively. Where both have a value, that of `overlay` wins."""
    merged = dict(base)
    for key, value in overlay.items():
        if isinstance(value, Mapping) and isinstance(base.get(key), Mapping):
            merged[key] = merge(base[key], value)
        else:
            merged[key] = value
    return merged


def validate_settings(model: type[Model], values: Mapping[str, Any], context: Any = None) -> Model:
    """Return the validated settings, or raise a one-line `ConfigError` that names the field."""
    try:
        return model.model_validate(values, context=context)
    except ValidationError as error:
        raise ConfigError(describe_validation_error(error, model)) from None


def run_settings(config: Mapping[str, Any]) -> RunSettings:
    """Return the validated top-level keys of a config."""
    values = {key: config[key] for key in RunSettings.model_fields if key in config}
    return validate_settings(RunSettings, values)


def study_settings(config: Mapping[str, Any], studies: Mapping[str, Study]) -> dict[str, Settings]:
    """Return the validated settings of each study. A section without a study is an error."""
    sections: dict[str, Any] = {name: (study.settings, ...) for name, study in studies.items()}
    model = create_model("Config", __base__=RunSettings, **sections)

    run = run_settings(config)
    defaults = {name: dict(study.quick) if run.quick else {} for name, study in studies.items()}
    # The validators of lists of plants, solvers and families apply this selection.
    selection = {"plant": run.only_plants, "solver": run.only_solvers, "family": run.only_families}
    validated = validate_settings(model, merge(defaults, config), context=selection)

    settings: dict[str, Settings] = {name: getattr(validated, name) for name in studies}
    for name, section in settings.items():
        inconsistency = next(iter(section.conflicts(settings)), None)
        if inconsistency is not None:
            raise ConfigError(f"{name}.{inconsistency}.")
    return settings


def paper_settings(studies: Mapping[str, Study]) -> dict[str, Settings]:
    """Return each study's settings under config/paper.yaml alone, where that file suffices."""
    paper = read_mapping(PAPER_CONFIG)
    settings = {}
    for name, study in studies.items():
        with suppress(ValidationError):
            settings[name] = study.settings.model_validate(paper.get(name, {}))
    return settings

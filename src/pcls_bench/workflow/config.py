"""The config of a run: a few keys of its own, and a section for each study."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from pydantic import Field, NonNegativeInt, PositiveFloat, ValidationError, create_model

from pcls.internal import read_mapping
from pcls_bench.api.settings import ConfigError, Settings, explain
from pcls_bench.api.study import Study
from pcls_bench.store.paths import PAPER_CONFIG

Model = TypeVar("Model", bound=Settings)


class Run(Settings):
    """What holds for the whole run."""

    run: str = Field(pattern=r"^\w[\w.-]*$", description="names the folder results/<run>")
    seed: NonNegativeInt = Field(description="all random numbers derive from it")
    quick: bool = Field(description="whether studies of your own use their small settings")
    studies_folder: Path = Field(description="where your own studies and entrants are")
    only_plants: list[str] = Field([], description="the plants to run; all if it is empty")
    only_solvers: list[str] = Field([], description="the solvers to run; all if it is empty")
    only_families: list[str] = Field([], description="the families to run; all if it is empty")
    entrant_seconds: PositiveFloat = Field(
        120, description="longest call of an entrant of yours; it then becomes a failed row"
    )
    entrant_memory_mb: PositiveFloat = Field(
        8000, description="the same for the memory that it takes"
    )


def check(model: type[Model], values: Mapping[str, Any], context: Any = None) -> Model:
    """Validate, or raise one message that names the field."""
    try:
        return model.model_validate(values, context=context)
    except ValidationError as error:
        raise ConfigError(explain(error, model)) from None


def merge(base: Mapping[str, Any], overlay: Mapping[str, Any]) -> dict[str, Any]:
    """Lay one config over another, section by section."""
    merged = dict(base)
    for key, value in overlay.items():
        both = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        merged[key] = merge(base[key], value) if both else value
    return merged


def layered(given: Mapping[str, Any]) -> dict[str, Any]:
    """Lay the files that ``given["overlays"]`` names, and then its other keys, over the paper's."""
    config = read_mapping(PAPER_CONFIG)
    rest = dict(given)
    for overlay in rest.pop("overlays", []):
        config = merge(config, read_mapping(Path(overlay)))
    return merge(config, rest)


def run_settings(config: Mapping[str, Any]) -> Run:
    """Validate the run's own keys."""
    return check(Run, {key: config[key] for key in Run.model_fields if key in config})


def study_settings(config: Mapping[str, Any], studies: Mapping[str, Study]) -> dict[str, Settings]:
    """Validate every section, and refuse those that belong to no study."""
    sections: dict[str, Any] = {name: (study.settings, ...) for name, study in studies.items()}
    model = create_model("Config", __base__=Run, **sections)
    run = run_settings(config)
    defaults = {name: dict(study.quick) if run.quick else {} for name, study in studies.items()}
    selection = {"plant": run.only_plants, "solver": run.only_solvers, "family": run.only_families}
    checked = check(model, merge(defaults, config), selection)
    settings: dict[str, Settings] = {name: getattr(checked, name) for name in studies}
    for name, section in settings.items():
        for conflict in section.conflicts(settings):
            raise ConfigError(f"{name}.{conflict}.")
    return settings


def paper_settings(paper: Mapping[str, Any], studies: Mapping[str, Study]) -> dict[str, Settings]:
    """Give the settings of the studies that the paper's config is enough for."""
    settings = {}
    for name, study in studies.items():
        with suppress(ValidationError):
            settings[name] = study.settings.model_validate(paper.get(name, {}))
    return settings

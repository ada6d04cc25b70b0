"""Typed settings, and what is said when a config gets them wrong."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PositiveInt,
    ValidationError,
    ValidationInfo,
    field_validator,
)

from pcls.internal import suggestion

SETTLED = {"settled": True}
"""The context in which recorded settings are validated: nothing is added or left out."""


class ConfigError(ValueError):
    """The config, or a study's definition, is wrong. The message says where."""


class Settings(BaseModel):
    """Base of all settings: unknown keys, NaN and infinity are refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    def conflicts(self, upstream: Mapping[str, Any]) -> Iterator[str]:
        """Say which fields do not fit each other, or the settings of needed studies."""
        yield from ()

    @field_validator("*", mode="before")
    @classmethod
    def _no_booleans_for_numbers(cls, value: Any, info: ValidationInfo) -> Any:
        entries = value if isinstance(value, list) else [value]
        if any(isinstance(entry, bool) for entry in entries):
            annotation = cls.model_fields[str(info.field_name)].annotation
            if bool not in (annotation, *get_args(annotation)):
                raise ValueError("true and false are not values of this setting")
        return value


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError("the minimum is above the maximum")
    return pair


def _distinct(values: list[Any]) -> list[Any]:
    if not values or len(set(values)) < len(values):
        raise ValueError("list at least one value, and each only once")
    return values


Distinct = AfterValidator(_distinct)
Interval = Annotated[tuple[float, float], AfterValidator(_ordered)]
Counts = Annotated[list[PositiveInt], Distinct]
Positives = Annotated[list[Annotated[float, Field(gt=0)]], Distinct]


def explain(error: ValidationError, model: type[BaseModel]) -> str:
    """Put a validation error into one line that names the field. A misspelt key comes first."""
    fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    path = [str(part) for part in fault["loc"]]
    field = ".".join(path)
    if fault["type"] == "extra_forbidden":
        owner: Any = model
        for part in path[:-1]:
            known = getattr(owner, "model_fields", {})
            owner = known[part].annotation if part in known else None
        hint = (
            suggestion(path[-1], list(owner.model_fields)) if hasattr(owner, "model_fields") else ""
        )
        return f"{field} is not a setting. {hint}".strip()
    if fault["type"] == "missing":
        return f"{field} is missing."
    reason = fault["msg"].removeprefix("Value error, ").rstrip(".")
    given = "" if isinstance(fault["input"], dict) else f" is {fault['input']!r}"
    return f"{field}{given}: {reason[0].lower()}{reason[1:]}."

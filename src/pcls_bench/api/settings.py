"""Typed settings, and the messages for a config that gets them wrong."""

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

AS_RECORDED = {"settled": True}
"""The validation context for stored settings, in which lists of methods are taken as they are."""


class ConfigError(ValueError):
    """The config, or a study's definition, is wrong. The message says where."""


class Settings(BaseModel):
    """The base of all settings: a pydantic model that refuses unknown keys, NaN and infinity.

    Parameters
    ----------
    **data
        The value of each field that a subclass declares.

    Examples
    --------
    >>> class Options(pcls_bench.Settings):
    ...     horizons: list[int] = [10, 20]
    >>> Options(horizons=[5]).horizons
    [5]
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    def conflicts(self, upstream: Mapping[str, Any]) -> Iterator[str]:
        """Report settings that contradict each other. By default there are none.

        Parameters
        ----------
        upstream
            The settings of all studies of the run, by name.

        Yields
        ------
        str
            A message for each contradiction. It starts with the name of a setting and has no full
            stop. The first message stops the run before it starts, and is shown after the study's
            name and a dot.

        Examples
        --------
        >>> class Options(pcls_bench.Settings):
        ...     horizon: int = 10
        ...     moves: int = 20
        ...
        ...     def conflicts(self, upstream):
        ...         if self.moves > self.horizon:
        ...             yield "moves must be at most the horizon"
        >>> list(Options().conflicts({}))
        ['moves must be at most the horizon']
        """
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


def describe_validation_error(error: ValidationError, model: type[BaseModel]) -> str:
    """Describe a validation error in one line that names the field. A misspelt key comes first."""
    details = error.errors()
    unknown_keys = [detail for detail in details if detail["type"] == "extra_forbidden"]
    detail = (unknown_keys or details)[0]
    path = [str(part) for part in detail["loc"]]
    field = ".".join(path)

    if unknown_keys:
        return f"{field} is not a setting. {_suggest_key(model, path)}".strip()
    if detail["type"] == "missing":
        return f"{field} is missing."
    message = detail["msg"].removeprefix("Value error, ").rstrip(".")
    given = "" if isinstance(detail["input"], dict) else f" is {detail['input']!r}"
    return f"{field}{given}: {message[0].lower()}{message[1:]}."


def _suggest_key(model: Any, path: list[str]) -> str:
    """Suggest a field for the last key of a path into nested settings, if its model is known."""
    *sections, key = path
    for section in sections:
        fields = getattr(model, "model_fields", {})
        if section not in fields:
            return ""
        model = fields[section].annotation
    if not hasattr(model, "model_fields"):
        return ""
    return suggestion(key, list(model.model_fields))

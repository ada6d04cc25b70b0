"""Interchangeable implementations, looked up by name."""

import pkgutil
from collections.abc import Callable, Iterator
from typing import Any


class Registry:
    """Functions by name. A target given as ``module:function`` is imported on first use."""

    def __init__(self, kind: str, **targets: str) -> None:
        self.kind = kind
        self.targets = targets
        self._loaded: dict[str, Callable[..., Any]] = {}

    def add(self, name: str, function: Callable[..., Any]) -> None:
        """Make `function` available under a new `name`."""
        target = f"{function.__module__}:{function.__name__}"
        if self.targets.setdefault(name, target) != target:
            raise ValueError(f"The {self.kind} {name!r} exists already, in {self.targets[name]}.")
        self._loaded[name] = function

    def __getitem__(self, name: str) -> Callable[..., Any]:
        if name not in self._loaded:
            if name not in self.targets:
                raise ValueError(f"There is no {self.kind} {name!r}. Choose {', '.join(self)}.")
            self._loaded[name] = pkgutil.resolve_name(self.targets[name])
        return self._loaded[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.targets)

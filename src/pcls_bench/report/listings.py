"""The source files that the report embeds, so that its links to code need no other file.

A link into the checkout would break for an installed package, and for a report that is moved.
"""

import inspect
import sys
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple


class Link(NamedTuple):
    """The text of a link to code, and its anchor. That is None if the source is not available."""

    text: str
    anchor: str | None


@dataclass
class Listing:
    """A source file, with the range of lines of each function that is linked to, by its anchor."""

    anchor: str
    path: str
    lines: list[str]
    functions: dict[str, range] = field(default_factory=dict)

    def parts(self) -> list[tuple[str | None, str]]:
        """Cut the text into the linked functions, with their anchors, and what lies between."""
        parts: list[tuple[str | None, str]] = []
        position = 0
        for anchor, span in sorted(self.functions.items(), key=lambda item: item[1].start):
            parts.append((None, "".join(self.lines[position : span.start])))
            parts.append((anchor, "".join(self.lines[span.start : span.stop])))
            position = span.stop
        parts.append((None, "".join(self.lines[position:])))
        return parts


class Listings:
    """Makes links to code, and collects the files that they lead to in `by_module`."""

    def __init__(self) -> None:
        self.by_module: dict[str, Listing] = {}

    def link(self, code: Any) -> Link:
        """Return the link to a top-level function, or else to the module that defines `code`."""
        while isinstance(code, partial):
            code = code.func
        code = inspect.unwrap(code)

        try:
            module = code if inspect.ismodule(code) else sys.modules[code.__module__]
            listing = self._listing(module)
        except (AttributeError, KeyError, OSError, TypeError):  # It is compiled, or has no file.
            return Link(getattr(code, "__name__", type(code).__name__), None)

        is_top_level = inspect.isfunction(code) and code.__qualname__.isidentifier()
        if not is_top_level or inspect.getfile(code) != module.__file__:
            return Link(listing.path, listing.anchor)

        lines, line_number = inspect.getsourcelines(code)
        first = line_number - 1
        anchor = f"{listing.anchor}.{code.__name__}"
        listing.functions[anchor] = range(first, first + len(lines))
        return Link(f"{code.__name__} in {listing.path}", anchor)

    def _listing(self, module: ModuleType) -> Listing:
        name = module.__name__
        if name not in self.by_module:
            lines, _ = inspect.getsourcelines(module)
            self.by_module[name] = Listing(f"code-{name}", _relative_path(module), lines)
        return self.by_module[name]


def _relative_path(module: ModuleType) -> str:
    """Return a module's path from its top-level package on, or from the user's folder on."""
    path = Path(inspect.getfile(module))
    depth = len(module.__name__.split("."))
    if path.stem == "__init__":
        depth += 1
    return "/".join(path.parts[-depth:])

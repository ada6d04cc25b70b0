"""The source files that the report embeds, so that its links to code need no other file.

A link into the checkout would break for an installed package, and for a report that is moved.
"""

import inspect
import sys
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import NamedTuple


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

    def link(self, dotted_name: str) -> Link:
        """Return the link to an imported module, or to a top-level function of one."""
        module_name = dotted_name
        function_name = ""
        if dotted_name not in sys.modules:
            module_name, _, function_name = dotted_name.rpartition(".")

        try:
            listing = self._listing(sys.modules[module_name])
        except (KeyError, OSError, TypeError):  # The module is compiled, or has no file.
            return Link(dotted_name, None)

        module = sys.modules[module_name]
        function = inspect.unwrap(vars(module).get(function_name, module))
        if not inspect.isfunction(function) or inspect.getfile(function) != module.__file__:
            return Link(listing.path, listing.anchor)

        lines, line_number = inspect.getsourcelines(function)
        first = line_number - 1
        anchor = f"{listing.anchor}.{function_name}"
        listing.functions[anchor] = range(first, first + len(lines))
        return Link(f"{function_name} in {listing.path}", anchor)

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

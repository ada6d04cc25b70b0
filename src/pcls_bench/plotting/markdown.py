"""Markdown tables in which text stays text."""

import re
from collections.abc import Iterable, Sequence
from typing import Any


def escape(text: Any) -> str:
    """Keep text from being read as Markdown or HTML. An underscore within a word is harmless."""
    one_line = " ".join(str(text).split())
    return re.sub(r"([\\`*|<>\[\]&]|(?<!\w)_|_(?!\w))", r"\\\1", one_line)


def markdown_table(header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> str:
    """Return a Markdown table, with every cell escaped."""
    lines = [list(map(escape, row)) for row in [header, ["---"] * len(header), *rows]]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)

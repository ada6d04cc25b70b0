"""Terminal output in which users' text is never read as markup, and the general exit codes."""

import sys
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

BAD_INPUT = 2
"""The exit code that Typer also gives for wrong options."""

OUT_OF_MEMORY = 5


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]], *, wrap: bool = True) -> None:
    """Print rows under a header, reading no markup. Cells may `wrap` on a terminal."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for title in header:
        table.add_column(title, overflow="fold")
    for row in rows:
        table.add_row(*(f"{cell:.6g}" if isinstance(cell, float) else str(cell) for cell in row))
    width = None if wrap and sys.stdout.isatty() else 100_000
    Console(markup=False, emoji=False, highlight=False, width=width).print(table)


def print_error(message: object) -> None:
    """Write a message to standard error."""
    print(message, file=sys.stderr)

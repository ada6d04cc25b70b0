"""Printing in which users' text stays text."""

import sys
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

BAD_INPUT = 2
"""The exit code that Typer also gives for wrong options."""


def console() -> Console:
    """Give a console that reads no markup, and does not squeeze tables that go to a pipe."""
    width = None if sys.stdout.isatty() else 200
    return Console(markup=False, emoji=False, highlight=False, width=width)


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print rows under a header. Long cells wrap; none is cut."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for title in header:
        table.add_column(title, overflow="fold")
    for row in rows:
        table.add_row(*(f"{cell:.6g}" if isinstance(cell, float) else str(cell) for cell in row))
    console().print(table)


def complain(message: object) -> None:
    """Write a message to standard error."""
    print(message, file=sys.stderr)

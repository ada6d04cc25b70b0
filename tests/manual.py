"""Read the code blocks of the manual, and compare a program's output with what a page shows."""

import io
import re
from contextlib import chdir, redirect_stdout

import pytest
from helpers import ROOT

NUMBER = re.compile(r"(?<![\w.])(-?\d+\.?\d*(?:e[+-]?\d+)?)")
TOLERANCE = 0.02
"""Training and ill-conditioning amplify rounding errors, which differ between processors."""


def code_blocks(page, language):
    """Return the fenced blocks of one language in a page of docs/."""
    text = (ROOT / "docs" / page).read_text("utf-8")
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    return [code for block_language, code in blocks if block_language == language]


def output_of(code, folder):
    """Run Python code in a folder, and return what it prints."""
    with chdir(folder), redirect_stdout(io.StringIO()) as output:
        exec(code, {})
    return output.getvalue()


def assert_shows(shown, printed):
    """Require the same words, and the same numbers within the tolerance. Spacing may differ."""
    shown_parts = NUMBER.split(shown)
    printed_parts = NUMBER.split(printed)
    assert " ".join(printed_parts[::2]).split() == " ".join(shown_parts[::2]).split()

    expected = pytest.approx([float(number) for number in shown_parts[1::2]], rel=TOLERANCE)
    assert [float(number) for number in printed_parts[1::2]] == expected

"""The library's tutorial and example run, and print what the manual shows."""

import re

from helpers import ROOT
from manual import assert_shows, code_blocks, output_of


def test_the_tutorial_prints_what_it_shows(tmp_path):
    program = "".join(code_blocks("tutorial-controller.md", "python"))
    shown = "".join(code_blocks("tutorial-controller.md", "text"))
    assert_shows(shown, output_of(program, tmp_path))


def test_unmixing(tmp_path):
    printed = output_of((ROOT / "examples/unmixing.py").read_text(), tmp_path)
    assert printed.startswith("4999 pixels are solved, and [7] is not")
    assert float(re.search(r"off by (\S+)", printed)[1]) < 0.01

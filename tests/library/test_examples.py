import re
import runpy

from helpers import ROOT


def output_of(name, capsys):
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    return capsys.readouterr().out


def test_closed_loop(capsys):
    assert output_of("closed_loop", capsys) == "position 2.00\n"


def test_condensing(capsys):
    statuses = re.findall(r", (\w+)", output_of("condensing", capsys))
    assert statuses == ["numerical_error", "optimal", "optimal"]


def test_reduction(capsys):
    assert 0 <= float(re.search(r"costs (.*)% more", output_of("reduction", capsys))[1]) < 5


def test_unmixing(capsys):
    said = output_of("unmixing", capsys)
    assert said.startswith("4999 pixels are solved, and [7] is not")
    assert float(re.search(r"off by (\S+)", said)[1]) < 0.01

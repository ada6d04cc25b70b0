import inspect
import re
import subprocess
import sys
import tomllib

import pytest
import yaml
from helpers import ROOT
from packaging.requirements import Requirement

import pcls


def test_importing_the_library_loads_nothing_heavy():
    heavy = {"sklearn", "snakemake", "pandas", "matplotlib", "torch"}
    code = f"import sys, pcls; print({heavy} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("name", sorted(set(pcls.__all__) - {"InfeasibleError", "ControlError"}))
def test_every_public_argument_is_documented(name):
    member = getattr(pcls, name)
    methods = [getattr(member, x) for x in vars(member) if not x.startswith("_")]
    own = [
        x
        for x in methods
        if callable(x) and inspect.isroutine(x) and getattr(x, "__module__", "").startswith("pcls")
    ]
    for function in [member, *(x for x in own if x.__name__ != "set_output")]:
        words = set(re.findall(r"\w+", inspect.getdoc(function) or ""))
        assert set(inspect.signature(function).parameters) - {"self"} <= words, function


def test_the_three_lists_of_dependencies_are_in_step():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [line for group in project["optional-dependencies"].values() for line in group]
    lines = (ROOT / "requirements.lock").read_text().splitlines()
    pins = [Requirement(line) for line in lines if not line.startswith("#")]
    locked = {pin.name.lower(): next(iter(pin.specifier)).version for pin in pins}
    for wanted in map(Requirement, project["dependencies"] + extras):
        assert locked[wanted.name] in wanted.specifier

    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    listed = {*conda, *pip["pip"]}
    others = {"pip", f"python{project['requires-python']}", "--editable .[dev,hpipm]"}
    (torch,) = project["optional-dependencies"]["torch"]
    assert listed - others == {*project["dependencies"], torch.replace("torch", "pytorch-cpu")}

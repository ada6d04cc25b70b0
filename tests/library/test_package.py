import subprocess
import sys
import tomllib

import yaml
from helpers import ROOT
from packaging.requirements import Requirement


def test_importing_the_library_loads_nothing_heavy():
    heavy = {"sklearn", "snakemake", "pandas", "matplotlib", "torch"}
    code = f"import sys, pcls; print({heavy} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_three_lists_of_dependencies_are_in_step():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [line for group in project["optional-dependencies"].values() for line in group]
    lock_files = [ROOT / "requirements.lock", ROOT / "docs/requirements.lock"]
    lines = [line for file in lock_files for line in file.read_text().splitlines()]
    pins = [Requirement(line) for line in lines if not line.startswith("#")]
    locked = {pin.name.lower(): next(iter(pin.specifier)).version for pin in pins}
    for wanted in map(Requirement, project["dependencies"] + extras):
        assert locked[wanted.name] in wanted.specifier

    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    listed = {*conda, *pip["pip"]}
    others = {"pip", f"python{project['requires-python']}", "--editable .[dev,docs,hpipm]"}
    (torch,) = project["optional-dependencies"]["torch"]
    assert listed - others == {*project["dependencies"], torch.replace("torch", "pytorch-cpu")}

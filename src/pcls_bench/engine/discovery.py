"""Finding studies: every module of `pcls_bench.studies`, and of the user's own folder."""

import importlib
import importlib.machinery
import importlib.util
import pkgutil
import sys
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

from pcls_bench.authoring.settings import ConfigError
from pcls_bench.authoring.study import Study, upstream

BUILT_IN = "pcls_bench.studies"
OWN = "pcls_studies"
"""The user's folder is imported as a package of this name, so no file in it can shadow another."""


def mount(folder: Path) -> None:
    """Make the user's folder importable."""
    location = [str(folder.resolve())]
    if OWN in sys.modules and list(sys.modules[OWN].__path__) == location:
        return
    for name in [name for name in sys.modules if name.partition(".")[0] == OWN]:
        del sys.modules[name]
    spec = importlib.machinery.ModuleSpec(OWN, None, is_package=True)
    spec.submodule_search_locations = location
    sys.modules[OWN] = importlib.util.module_from_spec(spec)


def modules(package: str) -> list[str]:
    """Name every module below a package."""
    importlib.invalidate_caches()
    path = importlib.import_module(package).__path__
    return [module.name for module in pkgutil.walk_packages(path, f"{package}.")]


def studies_in(module: str) -> dict[str, Study]:
    """Import a module, and give the studies at its top level."""
    members = vars(importlib.import_module(module)).values()
    return {member.name: member for member in members if isinstance(member, Study)}


def import_own(folder: Path) -> None:
    """Import the user's files, which registers their methods."""
    mount(folder)
    for module in modules(OWN):
        studies_in(module)


def discover(folder: Path) -> dict[str, tuple[Study, str]]:
    """Give every study with a module that holds it, each after those it needs."""
    mount(folder)
    found: dict[str, tuple[Study, str]] = {}
    for module in modules(BUILT_IN) + modules(OWN):
        for name, study in studies_in(module).items():
            if found.setdefault(name, (study, module))[0] is not study:
                raise ConfigError(f"{module} and {found[name][1]} both define the study {name}.")
    studies = {name: study for name, (study, _) in found.items()}
    try:
        TopologicalSorter({name: study.needs for name, study in studies.items()}).prepare()
    except CycleError as error:
        raise ConfigError(f"Studies need each other: {' -> '.join(error.args[1])}.") from None
    return {name: found[name] for name in upstream(studies, studies)}

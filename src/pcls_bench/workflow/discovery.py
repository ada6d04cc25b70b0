"""Finding studies: every module of `pcls_bench.studies`, and of the user's own folder."""

import ast
import importlib
import importlib.machinery
import importlib.util
import pkgutil
import re
import sys
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

from pcls_bench.api.errors import USER_PACKAGE, describe_with_location
from pcls_bench.api.registry import REGISTRIES
from pcls_bench.api.settings import ConfigError
from pcls_bench.api.study import Study, upstream
from pcls_bench.workflow.confirmation import confirmations

BUILT_IN = "pcls_bench.studies"
ADAPTERS = "pcls_bench.adapters"


def mount(folder: Path) -> None:
    """Make the user's folder importable."""
    location = [str(folder.resolve())]
    if USER_PACKAGE in sys.modules and list(sys.modules[USER_PACKAGE].__path__) == location:
        return
    for name in [name for name in sys.modules if name.partition(".")[0] == USER_PACKAGE]:
        del sys.modules[name]
    spec = importlib.machinery.ModuleSpec(USER_PACKAGE, None, is_package=True)
    spec.submodule_search_locations = location
    sys.modules[USER_PACKAGE] = importlib.util.module_from_spec(spec)


def modules(package: str) -> list[str]:
    """Name every module below a package."""
    importlib.invalidate_caches()
    path = importlib.import_module(package).__path__
    return [module.name for module in pkgutil.walk_packages(path, f"{package}.", lambda _: None)]


def studies_in(module: str) -> dict[str, Study]:
    """Import a module, and give the studies at its top level."""
    members = vars(importlib.import_module(module)).values()
    return {member.name: member for member in members if isinstance(member, Study)}


def import_user_modules(folder: Path) -> list[str]:
    """Register the built-in entrants and import the user's files. Say what is wrong with any."""
    mount(folder)
    faults = []
    for module in modules(ADAPTERS):
        importlib.import_module(module)
    for module in modules(USER_PACKAGE):
        try:
            importlib.import_module(module)
        except Exception as error:
            if not (isinstance(error, ModuleNotFoundError) and _stand_in(module, error)):
                faults.append(describe_with_location(error))
    return faults


def _stand_in(module: str, error: ModuleNotFoundError) -> bool:
    """Enter the entrants of a file whose package is missing, so that each is a failed row."""
    origin = getattr(importlib.util.find_spec(module), "origin", "")
    entered = False
    for node in ast.parse(Path(origin).read_bytes()).body:
        if not isinstance(node, ast.FunctionDef | ast.ClassDef):
            continue

        def missing(*_: object) -> None:
            raise error

        missing.__module__ = module
        missing.__name__ = node.name
        named = (re.fullmatch(r"name = '(.*)'", ast.unparse(line)) for line in node.body)
        name = next((match[1] for match in named if match), node.name)
        for door in {ast.unparse(d).rpartition(".")[2] for d in node.decorator_list} & {
            *REGISTRIES
        }:
            REGISTRIES[door].add(
                name if door in ("solver", "approximation") else node.name, missing
            )
            entered = True
    return entered


def discover(folder: Path) -> dict[str, tuple[Study, str]]:
    """Give every study with a module that holds it, each after those it needs."""
    if faults := import_user_modules(folder):
        raise ConfigError("\n".join(faults))
    found: dict[str, tuple[Study, str]] = {}
    for module in modules(BUILT_IN) + [
        name for name in modules(USER_PACKAGE) if name in sys.modules
    ]:
        for name, study in studies_in(module).items():
            if found.setdefault(name, (study, module))[0] is not study:
                raise ConfigError(f"{module} and {found[name][1]} both define the study {name}.")
    studies = {name: study for name, (study, _) in found.items()}
    try:
        TopologicalSorter({name: study.needs for name, study in studies.items()}).prepare()
    except CycleError as error:
        raise ConfigError(f"Studies need each other: {' -> '.join(error.args[1])}.") from None
    upstream(studies, studies)  # refuses an unknown need before anything follows it
    for study in confirmations(dict(studies)):
        if study.name in found:
            raise ConfigError(
                f"{study.name} names the closest readings of {study.grid}. Rename it."
            )
        found[study.name] = (study, found[study.needs[0]][1])
        studies[study.name] = study
    return {name: found[name] for name in upstream(studies, studies)}


def studies_of(folder: Path) -> dict[str, Study]:
    """Give every study, each after those it needs."""
    return {name: study for name, (study, _) in discover(folder).items()}

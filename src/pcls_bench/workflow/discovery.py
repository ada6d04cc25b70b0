"""Finding studies and registered methods by importing the modules that define them.

The built-in studies are in the package `pcls_bench.studies`, and the built-in solvers, reductions
and the like in `pcls_bench.adapters`. The user's are in the folder that the setting
``studies_folder`` names, which is imported as a package too. Its files may import each other by
their plain names, as in ``from helper import x``.
"""

import ast
import importlib
import importlib.util
import pkgutil
import re
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from graphlib import CycleError, TopologicalSorter
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import cast

from pcls_bench.api.errors import USER_PACKAGE, describe_with_location
from pcls_bench.api.registry import REGISTRIES
from pcls_bench.api.settings import ConfigError
from pcls_bench.api.study import Study, with_dependencies
from pcls_bench.workflow import data_files
from pcls_bench.workflow.confirmation import confirmation_studies

STUDIES_PACKAGE = "pcls_bench.studies"
ADAPTERS_PACKAGE = "pcls_bench.adapters"

_CLASS_DECORATORS = ("solver", "approximation")
"""The decorators that register a class, under its attribute ``name`` if it has one."""


def discover(folder: Path) -> dict[str, tuple[Study, str]]:
    """Return every study by name, with the name of a module that holds it, in dependency order.

    `folder` holds the user's files. The derived confirmation studies are included.
    """
    import_errors = import_user_modules(folder)
    if import_errors:
        raise ConfigError("\n".join(import_errors))

    # A user's module is not imported if a package that it needs is missing.
    user_modules = [name for name in list_modules(USER_PACKAGE) if name in sys.modules]
    studies: dict[str, Study] = {}
    modules: dict[str, str] = {}
    for module in list_modules(STUDIES_PACKAGE) + user_modules:
        for name, study in studies_in_module(module).items():
            if name not in studies:
                studies[name] = study
                modules[name] = module
            elif studies[name] is not study:
                raise ConfigError(f"{module} and {modules[name]} both define the study {name}.")
    _check_dependencies(studies)

    for confirmation in confirmation_studies(dict(studies)):
        if confirmation.name in studies:
            raise ConfigError(
                f"The name {confirmation.name} is reserved for the closest readings of "
                f"{confirmation.grid}. Rename your study."
            )
        studies[confirmation.name] = confirmation
        modules[confirmation.name] = modules[confirmation.needs[0]]

    return {name: (studies[name], modules[name]) for name in with_dependencies(studies, studies)}


def load_studies(folder: Path) -> dict[str, Study]:
    """Return every study by name, in dependency order. `folder` holds the user's files."""
    return {name: study for name, (study, _) in discover(folder).items()}


def import_user_modules(folder: Path) -> list[str]:
    """Import the built-in adapters and the user's files, which registers the methods in them.

    Return one message for each of the user's files that cannot be imported. A file that defines
    methods and fails for a missing package gets placeholders for them instead, and no message.
    """
    _install_user_package(folder)
    for module in list_modules(ADAPTERS_PACKAGE):
        importlib.import_module(module)

    if folder.is_dir():
        data_files.watch(folder)

    messages = []
    for module in list_modules(USER_PACKAGE):
        try:
            importlib.import_module(module)
        except ModuleNotFoundError as error:
            if not _register_placeholders(module, error):
                messages.append(describe_with_location(error))
        except Exception as error:
            messages.append(describe_with_location(error))
    return messages


def list_modules(package: str) -> list[str]:
    """Return the dotted name of every module in a package and its subpackages."""
    importlib.invalidate_caches()
    path = importlib.import_module(package).__path__
    found = pkgutil.walk_packages(path, prefix=f"{package}.", onerror=lambda _: None)
    return [module.name for module in found]


def studies_in_module(module: str) -> dict[str, Study]:
    """Import a module, and return the studies at its top level by name."""
    members = vars(importlib.import_module(module)).values()
    return {member.name: member for member in members if isinstance(member, Study)}


def _check_dependencies(studies: Mapping[str, Study]) -> None:
    """Raise `ConfigError` if the studies' needs form a cycle or name an unknown study."""
    try:
        TopologicalSorter({name: study.needs for name, study in studies.items()}).prepare()
    except CycleError as error:
        cycle = " -> ".join(error.args[1])
        raise ConfigError(f"Studies need each other: {cycle}.") from None
    with_dependencies(studies, studies)  # Raises for an unknown name.


def _install_user_package(folder: Path) -> None:
    """Make the user's folder importable as a package, in place of any folder installed before."""
    search_path = [str(folder.resolve())]
    if USER_PACKAGE in sys.modules and list(sys.modules[USER_PACKAGE].__path__) == search_path:
        return

    for name, module in list(sys.modules.items()):
        # A module that was imported by its plain name is listed under that too.
        own_name = module.__name__ if type(module) is ModuleType else name
        if str(own_name).partition(".")[0] == USER_PACKAGE:
            del sys.modules[name]
    if _SiblingImporter not in sys.meta_path:
        sys.meta_path.append(_SiblingImporter)

    spec = ModuleSpec(USER_PACKAGE, None, is_package=True)
    spec.submodule_search_locations = search_path
    sys.modules[USER_PACKAGE] = importlib.util.module_from_spec(spec)


@contextmanager
def behind_installed_packages(folder: Path) -> Iterator[None]:
    """Put a folder last on ``sys.path`` while Snakemake includes a rule file from it.

    Snakemake would otherwise put it first for good, and a user's clarabel.py would hide Clarabel.
    """
    sys.path.append(str(folder))
    try:
        yield
    finally:
        sys.path.remove(str(folder))


class _SiblingImporter:
    """Imports ``helper`` as the user's module of that name, if no other module has the name.

    Putting the user's folder on ``sys.path`` would instead run each such file twice, and would let
    a file such as clarabel.py hide the package that it adapts.
    """

    @classmethod
    def find_spec(cls, name: str, path: object = None, _: object = None) -> ModuleSpec | None:
        if path is not None or USER_PACKAGE not in sys.modules:
            return None
        sibling = importlib.util.find_spec(f"{USER_PACKAGE}.{name}")
        if sibling is None:
            return None

        # A file that imports its own name means the package of that name, which is missing.
        files = (frame.f_code.co_filename for frame, _ in traceback.walk_stack(sys._getframe(1)))
        importer = next(file for file in files if not file.startswith("<frozen importlib"))
        if importer == sibling.origin:
            return None

        spec = ModuleSpec(name, cast(Loader, cls), origin=sibling.origin)
        spec.submodule_search_locations = sibling.submodule_search_locations
        spec.has_location = sibling.has_location
        return spec

    @staticmethod
    def create_module(_: ModuleSpec) -> None:
        """Let Python create a temporary module, which `exec_module` replaces."""

    @staticmethod
    def exec_module(module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(f"{USER_PACKAGE}.{module.__name__}")


def _register_placeholders(module: str, error: ModuleNotFoundError) -> bool:
    """Register a placeholder for each method in a file that imports a missing package.

    The file cannot be imported, so its decorators are read from its syntax tree. A placeholder
    raises `error` when called, so that the method gives failed rows and the run goes on. Return
    whether the file has any such method.
    """
    origin = getattr(importlib.util.find_spec(module), "origin", "")
    any_registered = False
    for node in ast.parse(Path(origin).read_bytes()).body:
        if not isinstance(node, ast.FunctionDef | ast.ClassDef):
            continue

        placeholder = _make_placeholder(module, node.name, error)
        decorators = {ast.unparse(found).rpartition(".")[2] for found in node.decorator_list}
        for kind in decorators.intersection(REGISTRIES):
            name = _declared_name(node) if kind in _CLASS_DECORATORS else node.name
            REGISTRIES[kind].add(name, placeholder)
            any_registered = True
    return any_registered


def _make_placeholder(module: str, name: str, error: Exception) -> Callable[..., None]:
    """Return a function that poses as ``module.name`` and raises `error`."""

    def placeholder(*_: object) -> None:
        raise error

    placeholder.__module__ = module
    placeholder.__name__ = name
    return placeholder


def _declared_name(definition: ast.FunctionDef | ast.ClassDef) -> str:
    """Return the string that a definition's body assigns to ``name``, or else its own name."""
    for statement in definition.body:
        match = re.fullmatch(r"name = '(.*)'", ast.unparse(statement))
        if match:
            return match[1]
    return definition.name

"""The hash of a function's dependency closure: all first-party source code that it can use.

Snakemake does not notice edits to imported modules, so this hash is part of every job manifest. The
closure is found statically, from syntax trees, by these rules:

- In the package of built-in studies and in the user's folder, each top-level definition counts
  separately, so that editing a plot does not invalidate the measurement beside it.
- Any other first-party module counts as a whole. So does a module outside the installed packages
  that the user's code imports, as through ``sys.path``.
- Imports are followed name by name, also through re-exports. The statements that define no name
  count for each of the user's modules that is imported at all.
- A condensing method or a solver of `pcls.solve` counts if its name appears as a string in the
  closure or in the settings. `manifests` adds the suite's registered solvers, reductions and the
  like as roots, if a setting or a choice names them.
- Comments, docstrings, formatting and the annotations of functions do not count. Nor does the text
  of a claim.
"""

import ast
import hashlib
import marshal
import re
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from importlib.util import cache_from_source, find_spec, resolve_name
from pathlib import Path
from typing import Any, NamedTuple

from pcls.internal import atomic_write
from pcls_bench.api.errors import USER_PACKAGE
from pcls_bench.workflow.data_files import is_installed

Symbol = tuple[str, str | None]
"""A module's name, with one of its top-level names or with None for the whole module."""

DottedName = tuple[str, ...]
"""The parts of a name such as ``np.linalg.qr``."""

Imports = dict[str, list[DottedName]]
"""For each name that a module's imports bind, the absolute names that it may refer to."""

_OWN_SOURCE = Path(__file__).read_bytes()  # Editing this file invalidates the cached summaries.
_SIDE_EFFECTS = ""  # As a symbol's name, this stands for the statements that define no name.
_DEFINITION_NODES = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)


@dataclass(eq=False)
class _Statement:
    """The summary of a top-level statement."""

    digest: bytes
    names_used: set[DottedName]
    strings: set[str]
    lines: range


@dataclass(eq=False)
class _Module:
    """The summary of a module: its imports, and its other top-level statements."""

    imports: Imports
    definitions: dict[str, list[_Statement]] = field(default_factory=dict)
    side_effects: list[_Statement] = field(default_factory=list)
    """The statements that define no name. They count whenever any part of the module does."""


class Source(NamedTuple):
    """The hash of a dependency closure, the user's modules in it, and the strings in those."""

    digest: str
    user_modules: list[str]
    user_strings: set[str]


def symbol_of(function: Callable[..., Any], fallback_module: str) -> Symbol:
    """Return the symbol of a top-level function or class.

    What a lambda, a closure or a partial does depends on the code that created it. So it stands for
    all of `fallback_module`, the module in which it was put to use.
    """
    name = getattr(function, "__qualname__", "")
    module = function.__module__
    if getattr(sys.modules[module], name, None) is function:
        return module, name
    return fallback_module, None


def parse_symbol(reference: str) -> Symbol:
    """Convert a registry's reference of the form "module:name" to a symbol."""
    module, _, name = reference.partition(":")
    return module, name


class SourceIndex:
    """Computes dependency closures in the first-party source code.

    Parameters
    ----------
    package_roots
        The folder of each first-party top-level package, and of `USER_PACKAGE`.
    study_packages
        The packages in whose modules each definition counts separately.
    registered
        The reference "module:name" for each name of a registered method or solver.
    """

    def __init__(
        self,
        package_roots: Mapping[str, Path],
        study_packages: Iterable[str],
        registered: Mapping[str, str],
    ) -> None:
        self._package_roots = dict(package_roots)
        self._own_packages = set(package_roots) - {USER_PACKAGE}
        self._study_packages = tuple(study_packages)
        self._registered = registered
        # These caches belong to the instance, so that a new index sees edited files.
        self._source_path = cache(self._find_source_path)
        self._package_name = cache(self._locate_package)
        self._is_module = cache(self._exists)
        self._dependencies = cache(self._find_dependencies)
        self._summary = cache(_load_summary)

    def summarize(self, roots: Iterable[Symbol], setting_strings: Iterable[str] = ()) -> Source:
        """Return the hash of the dependency closure of `roots`, and the user's modules in it."""
        closure = self.closure(roots, setting_strings)
        module_digests = []
        for module, statements in closure.items():
            in_order = sorted(statements, key=lambda each: (each.lines.start, each.digest))
            digests = b"".join(statement.digest for statement in in_order)
            module_digests.append(module.encode() + digests)
        digest = hashlib.sha256(b"".join(sorted(module_digests))).hexdigest()

        user_modules = sorted(filter(self._is_users, closure))
        strings = [statement.strings for module in user_modules for statement in closure[module]]
        return Source(digest, user_modules, set().union(*strings))

    def closure(
        self, roots: Iterable[Symbol], setting_strings: Iterable[str] = ()
    ) -> dict[str, set[_Statement]]:
        """Return the top-level statements on which `roots` depend, by module.

        The registered methods that `setting_strings` name are further roots.
        """
        closure: dict[str, set[_Statement]] = {}
        pending = [*roots, *self._registered_symbols(setting_strings)]
        visited = set()
        while pending:
            symbol = pending.pop()
            module, name = symbol
            path = self._source_path(module)
            if symbol in visited or path is None:
                continue
            visited.add(symbol)

            summary = self._summary(path, module)
            if name is None:
                statements = [each for group in summary.definitions.values() for each in group]
                if path.name == "__init__.py" and not statements:
                    # A package that only re-exports stands for all that it exports.
                    pending += [(module, exported) for exported in summary.imports]
            elif name == _SIDE_EFFECTS:
                statements = []
            elif name in summary.definitions and module.startswith(self._study_packages):
                statements = summary.definitions[name]
            elif name in summary.imports and name not in summary.definitions:
                # The name is a re-export, so only its origin counts.
                pending += [self._resolve(origin, module) for origin in summary.imports[name]]
                continue
            else:
                pending.append((module, None))
                continue

            if module not in closure and self._is_users(module):
                pending += self._imported_for_side_effects(module, summary)
            included = closure.setdefault(module, set())
            for statement in statements + summary.side_effects:
                if statement not in included:
                    included.add(statement)
                    pending += self._registered_symbols(statement.strings)
                    pending += self._dependencies(module, summary, statement)
        return closure

    def _imported_for_side_effects(self, module: str, summary: _Module) -> list[Symbol]:
        """Return the side effects of the user's modules that a module imports, used or not."""
        origins = [origin for group in summary.imports.values() for origin in group]
        imported = {self._resolve(origin, module)[0] for origin in origins}
        return [(name, _SIDE_EFFECTS) for name in imported if self._is_users(name)]

    def _base_path(self, module: str) -> Path | None:
        """Return the path of a first-party module without its suffix, and None for any other."""
        package, *submodules = module.split(".")
        if package not in self._package_roots:
            return None
        return self._package_roots[package].joinpath(*submodules)

    def _find_source_path(self, module: str) -> Path | None:
        """Return the file of a first-party module, or None if there is no such module."""
        base = self._base_path(module)
        if base is None:
            return None
        for path in (base / "__init__.py", base.with_suffix(".py")):
            if path.is_file():
                return path
        return None

    def _find_dependencies(
        self, module: str, summary: _Module, statement: _Statement
    ) -> list[Symbol]:
        """Return the symbols that a statement refers to directly."""
        symbols: list[Symbol] = []
        for head, *attributes in statement.names_used:
            if head in summary.definitions:
                symbols.append((module, head))
            for origin in summary.imports.get(head, []):
                symbols.append(self._resolve((*origin, *attributes), module))
            for origin in summary.imports.get("*", []):  # Any name may come from a star import.
                symbols.append((self._resolve(origin, module)[0], None))
        return symbols

    def _is_users(self, module: str) -> bool:
        return module.partition(".")[0] not in self._own_packages

    def _locate_package(self, name: str) -> str:
        """Find a top-level module that the user's code imports. Return its name in this index."""
        if name in self._package_roots:
            return name
        user_folder = self._package_roots[USER_PACKAGE].resolve()
        if name == user_folder.name:
            return USER_PACKAGE

        root = _root_of(name)
        if root is None:
            return name
        if root.parent == user_folder:
            return f"{USER_PACKAGE}.{name}"
        self._package_roots[name] = root
        return name

    def _exists(self, module: str) -> bool:
        """Check whether there is such a module, or such a folder without an ``__init__.py``."""
        base = self._base_path(module)
        return base is not None and (self._source_path(module) is not None or base.is_dir())

    def _resolve(self, dotted: DottedName, importer: str) -> Symbol:
        """Split an absolute name into the longest prefix that is a module, and the next part."""
        module = dotted[0]
        if self._is_users(importer):
            module = self._package_name(module)
        for name in dotted[1:]:
            if not self._is_module(f"{module}.{name}"):
                return module, name
            module += f".{name}"
        return module, None

    def _registered_symbols(self, strings: Iterable[str]) -> list[Symbol]:
        """Return the symbols of the registered methods and solvers that the strings name."""
        registered = self._registered
        return [parse_symbol(registered[text]) for text in strings if text in registered]


def _root_of(package: str) -> Path | None:
    """Return a top-level module's path without its suffix, unless it is installed or absent."""
    try:
        spec = find_spec(package)
    except (ImportError, ValueError):
        return None
    if spec is None:
        return None

    locations = list(spec.submodule_search_locations or ())
    if not locations and spec.has_location:
        locations = [str(spec.origin)]
    if not locations or is_installed(Path(locations[0])):
        return None
    return Path(locations[0]).resolve().with_suffix("")


def _load_summary(path: Path, module: str) -> _Module:
    """Return a module's summary. It is cached beside the bytecode, as parsing all takes seconds."""
    source = path.read_bytes()
    cache_file = Path(cache_from_source(str(path))).with_suffix(".summary")
    key = hashlib.sha256(_OWN_SOURCE + module.encode() + source).digest()

    with suppress(OSError, ValueError, EOFError):
        cached = cache_file.read_bytes()
        if cached.startswith(key):
            imports, statements = marshal.loads(cached[len(key) :])
            return _assemble_summary(imports, statements)

    imports, statements = _parse_module(source, module, is_package=path.name == "__init__.py")
    with suppress(OSError), atomic_write(cache_file) as temporary:
        temporary.write_bytes(key + marshal.dumps((imports, statements)))
    return _assemble_summary(imports, statements)


def _assemble_summary(imports: Imports, statements: list[Any]) -> _Module:
    """Build a module's summary from the result of `_parse_module`."""
    summary = _Module(imports)
    for names_defined, digest, names_used, strings, line_range in statements:
        statement = _Statement(digest, names_used, strings, range(*line_range))
        for name in names_defined:
            summary.definitions.setdefault(name, []).append(statement)
        if not names_defined:
            summary.side_effects.append(statement)
    return summary


def _parse_module(source: bytes, module: str, is_package: bool) -> tuple[Imports, list[Any]]:
    """Return a module's imports and a tuple for each other statement, in types that marshal."""
    tree = ast.parse(source)
    package = module if is_package else module.rpartition(".")[0]
    imports = _collect_imports(tree, package)

    statements = [
        _summarize_statement(statement, imports)
        for statement in _Normalizer().visit(tree).body
        if not isinstance(statement, ast.Import | ast.ImportFrom)
    ]
    return imports, statements


def _collect_imports(tree: ast.Module, package: str) -> Imports:
    """Return all imports of a module, including those inside functions."""
    imports: Imports = {}
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                dotted = tuple(alias.name.split("."))
                if alias.asname:
                    imports.setdefault(alias.asname, []).append(dotted)
                else:  # ``import a.b`` binds only ``a``.
                    imports.setdefault(dotted[0], []).append(dotted[:1])
        elif isinstance(node, ast.ImportFrom):
            relative_name = "." * node.level + (node.module or "")
            origin = resolve_name(relative_name, package).split(".")
            for alias in node.names:
                imports.setdefault(alias.asname or alias.name, []).append((*origin, alias.name))
    return imports


def _summarize_statement(statement: ast.stmt, imports: Imports) -> tuple[Any, ...]:
    """Return the names that a statement defines, and then the fields of its `_Statement`."""
    names_used = set()
    strings = set()

    def visit(node: ast.AST) -> None:
        attributes: list[str] = []
        while isinstance(node, ast.Attribute):
            attributes.insert(0, node.attr)
            node = node.value
        if isinstance(node, ast.Name):
            names_used.add((node.id, *attributes))
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            strings.add(node.value)
        for child in ast.iter_child_nodes(node):
            visit(child)

    visit(statement)

    # The origins are hashed too, since importing the same name from elsewhere is a change.
    origins = sorted({str(imports[head]) for head, *_ in names_used if head in imports})
    digest = hashlib.sha256(f"{ast.dump(statement)}{origins}".encode()).digest()

    decorators = getattr(statement, "decorator_list", [])
    first_line = min(node.lineno for node in [statement, *decorators])
    last_line = statement.end_lineno or first_line
    return _names_defined(statement), digest, names_used, strings, (first_line, last_line + 1)


def _names_defined(statement: ast.stmt) -> list[str]:
    """Return the names that a definition or a plain assignment binds, and none for all else."""
    if isinstance(statement, _DEFINITION_NODES):
        return [statement.name]
    if isinstance(statement, ast.Assign | ast.AnnAssign):
        targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
        if all(isinstance(target, ast.Name) for target in targets):
            return [ast.unparse(target) for target in targets]
    return []


class _Normalizer(ast.NodeTransformer):
    """Removes from a syntax tree what cannot change a result.

    That is docstrings, the decorator with a claim's text, the annotations of functions, and blocks
    under ``if TYPE_CHECKING``.
    """

    def visit_Expr(self, node: ast.Expr) -> ast.AST | None:
        is_docstring = isinstance(node.value, ast.Constant)
        return None if is_docstring else node

    def visit_If(self, node: ast.If) -> ast.AST | list[ast.stmt]:
        self.generic_visit(node)
        return node.orelse if ast.unparse(node.test) == "TYPE_CHECKING" else node

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        node.returns = None
        node.decorator_list = [
            decorator
            for decorator in node.decorator_list
            if not re.match(r"(\w+\.)?claim\(", ast.unparse(decorator))
        ]
        return self.generic_visit(node)

    def visit_arg(self, node: ast.arg) -> ast.AST:
        node.annotation = None
        return node

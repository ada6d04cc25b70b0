"""A hash of the source code that a function can reach, found without running it.

A library module counts as a whole. In a study's own files each top-level definition counts on its
own, so that editing a plot leaves the measurement alone. Imports are followed name by name, through
re-exports. Comments, docstrings and layout do not count. A method or solver in a registry counts
when its name appears as a string in reached code or in the settings.
"""

import ast
import hashlib
import marshal
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from importlib.util import cache_from_source, resolve_name
from pathlib import Path
from typing import Any

from pcls.internal import atomic_write

Name = tuple[str, str | None]
"""A module, and one of its top-level names or None for all of it."""

Imports = dict[str, list[tuple[str, ...]]]

_EDITION = Path(__file__).read_bytes()
_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)


@dataclass(eq=False)
class _Part:
    """A top-level statement: its digest, the dotted names it uses, and its strings."""

    digest: bytes
    uses: set[tuple[str, ...]]
    strings: set[str]
    lines: range


@dataclass(eq=False)
class _Module:
    imports: Imports
    definitions: dict[str, list[_Part]] = field(default_factory=dict)
    loose: list[_Part] = field(default_factory=list)


class Sources:
    """The first-party code: top-level packages by name, and the prefixes of study modules."""

    def __init__(
        self, roots: Mapping[str, Path], studies: Iterable[str], registered: Mapping[str, str]
    ) -> None:
        self.roots = roots
        self.studies = tuple(studies)
        self.registered = registered
        self._used = cache(lambda *arguments: list(self._uses(*arguments)))
        self.path = cache(self._path)
        self._read = cache(_read)

    def _path(self, module: str) -> Path | None:
        root, *rest = module.split(".")
        if root not in self.roots:
            return None
        base = self.roots[root].joinpath(*rest)
        return next(
            (p for p in (base / "__init__.py", base.with_suffix(".py")) if p.is_file()), None
        )

    def digest(self, targets: Iterable[Name], mentioned: Iterable[str] = ()) -> str:
        """Hash all that `targets` reach, given the strings `mentioned` in the settings."""
        reached = self.reach(targets, mentioned)
        parts = sorted(
            module.encode() + b"".join(part.digest for part in sorted(found, key=_first_line))
            for module, found in reached.items()
        )
        return hashlib.sha256(b"".join(parts)).hexdigest()

    def reach(
        self, targets: Iterable[Name], mentioned: Iterable[str] = ()
    ) -> dict[str, list[_Part]]:
        """Collect the statements that `targets` reach, by module."""
        reached: dict[str, list[_Part]] = {}
        pending = [*targets, *self._entries(mentioned)]
        seen = set()
        while pending:
            module, name = target = pending.pop()
            path = self.path(module)
            if target in seen or path is None:
                continue
            seen.add(target)
            parsed = self._read(path, module)
            if name in parsed.imports and name not in parsed.definitions:
                pending += [self._resolve(dotted) for dotted in parsed.imports[name]]
                continue
            if name is not None and not (
                module.startswith(self.studies) and name in parsed.definitions
            ):
                pending.append((module, None))
                continue
            if name is None:
                parts = [part for group in parsed.definitions.values() for part in group]
                if path.name == "__init__.py" and not parts:
                    pending += [(module, exported) for exported in parsed.imports]
            else:
                parts = parsed.definitions[name]
            found = reached.setdefault(module, [])
            for part in parts + parsed.loose:
                if part not in found:
                    found.append(part)
                    pending += self._entries(part.strings)
                    pending += self._used(module, parsed, part)
        return reached

    def _uses(self, module: str, parsed: _Module, part: _Part) -> Iterator[Name]:
        for head, *attributes in part.uses:
            if head in parsed.definitions:
                yield module, head
            for dotted in parsed.imports.get(head, []):
                yield self._resolve((*dotted, *attributes))
            for dotted in parsed.imports.get("*", []):
                yield ".".join(dotted[:-1]), None

    def _resolve(self, dotted: tuple[str, ...]) -> Name:
        """Split a dotted name into the longest module and the name within it."""
        module = dotted[0]
        for name in dotted[1:]:
            if self.path(f"{module}.{name}") is None:
                return module, name
            module += f".{name}"
        return module, None

    def _entries(self, strings: Iterable[str]) -> list[Name]:
        targets = (self.registered[text] for text in strings if text in self.registered)
        return [(module, name) for module, _, name in (text.partition(":") for text in targets)]


def locate(function: Callable[..., Any], home: str) -> Name:
    """Name a function or class as a target.

    A lambda, a closure or a partial depends on how it was made, so it stands for the whole module
    `home` in which it was put to use.
    """
    name = getattr(function, "__qualname__", "")
    module = function.__module__
    return (module, name) if getattr(sys.modules[module], name, None) is function else (home, None)


def _first_line(part: _Part) -> int:
    return part.lines.start


def _read(path: Path, module: str) -> _Module:
    """Parse a module. All of them take seconds, so the result is kept beside the bytecode."""
    source = path.read_bytes()
    kept = Path(cache_from_source(str(path))).with_suffix(".reach")
    key = hashlib.sha256(_EDITION + module.encode() + source).digest()
    with suppress(OSError, ValueError, EOFError):
        if (stored := kept.read_bytes()).startswith(key):
            imports, parts = marshal.loads(stored[len(key) :])
            return _assembled(imports, parts)
    imports, parts = _parse(source, path.name, module)
    with suppress(OSError), atomic_write(kept) as temporary:
        temporary.write_bytes(key + marshal.dumps((imports, parts)))
    return _assembled(imports, parts)


def _assembled(imports: Imports, statements: list[Any]) -> _Module:
    parsed = _Module(imports)
    for names, digest, uses, strings, lines in statements:
        part = _Part(digest, uses, strings, range(*lines))
        for name in names:
            parsed.definitions.setdefault(name, []).append(part)
        if not names:
            parsed.loose.append(part)
    return parsed


def _parse(source: bytes, file: str, module: str) -> tuple[Imports, list[Any]]:
    tree = ast.parse(source)
    imports = Imports()
    package = module if file == "__init__.py" else module.rpartition(".")[0]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                dotted = tuple(alias.name.split("."))
                bound = (alias.asname, dotted) if alias.asname else (dotted[0], dotted[:1])
                imports.setdefault(bound[0], []).append(bound[1])
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), package).split(".")
            for alias in node.names:
                imports.setdefault(alias.asname or alias.name, []).append((*origin, alias.name))
    body = [s for s in _Bare().visit(tree).body if not isinstance(s, ast.Import | ast.ImportFrom)]
    return imports, [(_defined(statement), *_summarize(statement, imports)) for statement in body]


def _defined(statement: ast.stmt) -> list[str]:
    if isinstance(statement, _DEFINITIONS):
        return [statement.name]
    if isinstance(statement, ast.Assign | ast.AnnAssign):
        targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
        if all(isinstance(target, ast.Name) for target in targets):
            return [ast.unparse(target) for target in targets]
    return []


def _summarize(statement: ast.stmt, imports: Imports) -> tuple[Any, ...]:
    uses = set()
    strings = set()

    def visit(node: ast.AST) -> None:
        attributes: list[str] = []
        while isinstance(node, ast.Attribute):
            attributes.insert(0, node.attr)
            node = node.value
        if isinstance(node, ast.Name):
            uses.add((node.id, *attributes))
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            strings.add(node.value)
        for child in ast.iter_child_nodes(node):
            visit(child)

    visit(statement)
    origins = sorted({str(imports[head]) for head, *_ in uses if head in imports})
    digest = hashlib.sha256(f"{ast.dump(statement)}{origins}".encode()).digest()
    first = min(node.lineno for node in [statement, *getattr(statement, "decorator_list", [])])
    return digest, uses, strings, (first, (statement.end_lineno or first) + 1)


class _Bare(ast.NodeTransformer):
    """Drops what cannot change a number: docstrings, a claim's words, what type checkers read."""

    def visit_Expr(self, node: ast.Expr) -> ast.AST | None:
        return None if isinstance(node.value, ast.Constant) else node

    def visit_If(self, node: ast.If) -> ast.AST | list[ast.stmt]:
        self.generic_visit(node)
        return node.orelse if ast.unparse(node.test) == "TYPE_CHECKING" else node

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        node.returns = None
        node.decorator_list = [
            d for d in node.decorator_list if not ast.unparse(d).startswith("claim(")
        ]
        return self.generic_visit(node)

    def visit_arg(self, node: ast.arg) -> ast.AST:
        node.annotation = None
        return node

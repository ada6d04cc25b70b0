"""Every public function, class and method is documented in NumPy style, and its example runs."""

import doctest
import inspect
import re

import numpy as np
import pytest
from helpers import ROOT

import pcls
import pcls_bench
from pcls_bench.api.registry import REGISTRIES

OWN_PACKAGES = ("pcls.", "pcls_bench.")


def is_ours(member):
    return str(getattr(member, "__module__", "")).startswith(OWN_PACKAGES)


def public_methods(cls):
    for name in dir(cls):
        if name.startswith("_") and name != "__call__":
            continue
        method = inspect.unwrap(getattr(cls, name, None))
        if inspect.isroutine(method) and is_ours(method) and not inspect.isdatadescriptor(method):
            yield name, method


def public_callables():
    exported = {}
    for package in (pcls, pcls_bench, pcls_bench.plotting):
        for name in package.__all__:
            exported[f"{package.__name__}.{name}"] = getattr(package, name)

    found = {}
    for name, member in exported.items():
        if not is_ours(member):
            continue
        found[name] = member
        if inspect.isclass(member):
            for method_name, method in public_methods(member):
                if inspect.isfunction(method) or inspect.ismethod(method):
                    found[f"{name}.{method_name}"] = method
    return found


def sections(docstring):
    """Return the text of each section of a NumPy docstring, by its title."""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}$", docstring, flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def documented_arguments(docstring):
    """Return the names that head a described entry of Parameters or Attributes."""
    found = sections(docstring)
    text = found.get("Parameters", "") + found.get("Attributes", "")
    headings = re.findall(r"^(\S[^:\n]*).*\n +\S", text, flags=re.MULTILINE)
    return {name.strip(" *") for heading in headings for name in heading.split(",")}


def arguments(member):
    try:
        return set(inspect.signature(member).parameters) - {"self"}
    except ValueError:  # An exception that inherits a built-in constructor has no signature.
        return set()


PUBLIC = public_callables()


def test_an_argument_that_is_only_mentioned_does_not_count_as_documented():
    docstring = "A matrix is factorized.\n\nParameters\n----------\nb, c\n    A vector each.\n"
    assert documented_arguments(docstring) == {"b", "c"}


@pytest.mark.parametrize("package", [pcls, pcls_bench])
def test_the_overview_of_the_api_lists_exactly_the_public_names(package):
    overview = (ROOT / "docs/api.md").read_text("utf-8")
    assert set(re.findall(rf"`{package.__name__}\.(\w+)", overview)) == set(package.__all__)


@pytest.mark.parametrize("name", PUBLIC)
def test_arguments_and_results_are_documented(name):
    member = PUBLIC[name]
    docstring = inspect.cleandoc(member.__doc__)
    assert arguments(member) <= documented_arguments(docstring)

    if not inspect.isclass(member) and inspect.signature(member).return_annotation is not None:
        assert {"Returns", "Yields"} & sections(docstring).keys()


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for registry in REGISTRIES.values():  # What an example registers must not outlive it.
        monkeypatch.setattr(registry, "targets", dict(registry.targets))
        monkeypatch.setattr(registry, "_loaded", dict(registry._loaded))

    text = sections(inspect.cleandoc(PUBLIC[name].__doc__))["Examples"]
    predefined = {"np": np, "pcls": pcls, "pcls_bench": pcls_bench, "__name__": "example"}
    example = doctest.DocTestParser().get_doctest(text, predefined, name, None, None)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    result = runner.run(example)
    assert result.attempted > 0
    assert result.failed == 0

"""The page of settings, made from their models: ``python -m pcls_bench.workflow.settings_page``."""

from collections.abc import Iterator
from typing import get_args

from pydantic.fields import FieldInfo

from pcls_bench.api.settings import Settings
from pcls_bench.plotting.markdown import escape, markdown_table
from pcls_bench.workflow import discovery
from pcls_bench.workflow.config import Run

INTRODUCTION = """\
# Settings

`make docs` writes this page from the settings' models; do not edit it. The values are in
[`config/paper.yaml`](../config/paper.yaml), and an [overlay](reproduce.md#changing-settings)
changes them. An unknown key or a wrong value stops the run before any work starts."""


def fields(model: type[Settings], prefix: str = "") -> Iterator[tuple[str, FieldInfo]]:
    """Give every setting with its dotted key, those of nested sections too."""
    for name, field in model.model_fields.items():
        kinds = {name: field.annotation, f"{name}.NAME": (None, *get_args(field.annotation))[-1]}
        sections = {
            k: v for k, v in kinds.items() if isinstance(v, type) and issubclass(v, Settings)
        }
        if not sections:
            yield prefix + name, field
        for key, section in sections.items():
            yield from fields(section, f"{prefix}{key}.")


def page() -> str:
    """Describe the run's own keys, and those of each built-in study."""
    sections: dict[str, tuple[str, type[Settings]]] = {"Top level": ("For the whole run.", Run)}
    for module in discovery.modules(discovery.BUILT_IN):
        sections |= {n: (s.summary, s.settings) for n, s in discovery.studies_in(module).items()}
    parts = [INTRODUCTION]
    for name, (summary, model) in sections.items():
        if rows := [(key, field.description) for key, field in fields(model)]:
            parts += [f"## {name}", escape(summary), markdown_table(["Key", "Meaning"], rows)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    print(page(), end="")

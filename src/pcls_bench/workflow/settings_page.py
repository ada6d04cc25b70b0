"""The generator of docs/settings.md, which lists the fields of every settings model.

``python -m pcls_bench.workflow.settings_page`` prints the page, and ``make docs`` saves it.
"""

from collections.abc import Iterator
from typing import Any, get_args

from pydantic.fields import FieldInfo

from pcls_bench.api.settings import Settings
from pcls_bench.plotting.markdown import escape, markdown_table
from pcls_bench.workflow import discovery
from pcls_bench.workflow.config import RunSettings

INTRODUCTION = """\
# Settings

`make docs` writes this page from the settings' models; do not edit it. The values are in
[`config/paper.yaml`](../config/paper.yaml), and an [overlay](reproduce.md#changing-settings)
changes them. An unknown key or a wrong value stops the run before any work starts."""


def render_page() -> str:
    """Return the page in Markdown: the top-level keys, and those of each built-in study."""
    sections: dict[str, tuple[str, type[Settings]]] = {
        "Top level": ("These apply to the whole run.", RunSettings)
    }
    for module in discovery.list_modules(discovery.STUDIES_PACKAGE):
        for name, study in discovery.studies_in_module(module).items():
            sections[name] = (study.summary, study.settings)

    blocks = [INTRODUCTION]
    for title, (summary, model) in sections.items():
        rows = [(key, field.description) for key, field in flatten_fields(model)]
        if rows:
            blocks += [f"## {title}", escape(summary), markdown_table(["Key", "Meaning"], rows)]
    return "\n\n".join(blocks) + "\n"


def flatten_fields(model: type[Settings], prefix: str = "") -> Iterator[tuple[str, FieldInfo]]:
    """Yield every setting of a model and of its nested sections, with its dotted key."""
    for name, field in model.model_fields.items():
        section: Any = field.annotation
        type_arguments = get_args(section)
        if _is_settings_model(section):
            yield from flatten_fields(section, f"{prefix}{name}.")
        elif type_arguments and _is_settings_model(type_arguments[-1]):
            # The field maps names of the user's choice to sections.
            yield from flatten_fields(type_arguments[-1], f"{prefix}{name}.NAME.")
        else:
            yield prefix + name, field


def _is_settings_model(annotation: Any) -> bool:
    return isinstance(annotation, type) and issubclass(annotation, Settings)


if __name__ == "__main__":
    print(render_page(), end="")

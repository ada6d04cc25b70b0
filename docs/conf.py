"""Sphinx's settings for the manual. `make docs` builds it into docs/_build/html."""

import sys
from importlib.metadata import version as installed_version
from pathlib import Path

from pygments.lexers.python import PythonLexer
from sphinx.application import Sphinx

sys.path.append(str(Path(__file__).parent / "_extensions"))

project = "pcls"
release = installed_version("pcls")

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "manual_links",
    "manual_mathml",
]
exclude_patterns = ["_build"]

# The pages use only the Markdown that GitHub renders too, with the same anchors for headings.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4

# In a docstring, `name` links to that object if it is public.
default_role = "py:obj"
# Inherited members are shown, except for those of these classes from other packages.
FOREIGN_BASES = (
    "BaseEstimator, BaseException, BaseModel, ClusterMixin, Mapping, TransformerMixin, "
    "_MetadataRequester, _SetOutputMixin, object, str, tuple"
)
autodoc_default_options = {"members": True, "inherited-members": FOREIGN_BASES}
autosummary_generate = False  # Its tables link to entries on the same page.
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_google_docstring = False
# Several names may share one description, as in "A, b". These two settings keep them together.
napoleon_use_param = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_attr_annotations = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

highlight_language = "none"
html_theme = "furo"
html_title = "pcls"
html_math_renderer = "mathml"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_js_files = ["manual.js"]
html_copy_source = False
html_show_copyright = False


def setup(app: Sphinx) -> None:
    app.add_lexer("snakemake", PythonLexer)

"""Render equations as MathML during the build, so that a browser needs no script or network."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

LOGGER = logging.getLogger(__name__)


def to_mathml(node: nodes.Element, display: str) -> str:
    """Convert an equation, and warn of commands that the converter has left as they were."""
    mathml = convert(node.astext(), display=display)
    for command in re.findall(r"\\[A-Za-z]+", mathml):
        LOGGER.warning("unknown LaTeX command %s", command, location=node)
    return mathml


def visit_inline(translator: HTML5Translator, node: nodes.math) -> None:
    translator.body.append(to_mathml(node, "inline"))
    raise nodes.SkipNode


def visit_block(translator: HTML5Translator, node: nodes.math_block) -> None:
    translator.body.append(f'<div class="equation">{to_mathml(node, "block")}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (visit_inline, None), (visit_block, None))

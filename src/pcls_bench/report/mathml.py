"""Convert LaTeX to MathML, which browsers render without an external script or font.

A user-defined claim may hold any formula, and the result goes into the report unescaped. So only
the tags and attributes on an allowlist are kept.
"""

from xml.etree import ElementTree

from latex2mathml.converter import convert
from markupsafe import Markup

_NAMESPACE = "{http://www.w3.org/1998/Math/MathML}"
_ALLOWED_TAGS = {
    "math", "mrow", "mstyle", "mspace",
    "mi", "mn", "mo", "mtext",
    "mfrac", "msqrt", "mroot",
    "msub", "msup", "msubsup", "munder", "mover", "munderover",
    "mtable", "mtr", "mtd",
}  # fmt: skip
_ALLOWED_ATTRIBUTES = {"display", "stretchy", "fence", "form", "width", "mathvariant", "accent"}


def mathml(latex: str) -> Markup:
    """Return a formula as MathML, or as escaped source if it does not convert to allowed tags."""
    source = Markup("<code>{}</code>").format(latex)
    try:
        root = ElementTree.fromstring(convert(latex, display="block"))
    except Exception:  # the converter's errors share no base class
        return source

    for element in root.iter():
        element.tag = element.tag.removeprefix(_NAMESPACE)
        if element.tag not in _ALLOWED_TAGS:
            return source
        element.attrib = {
            name: value for name, value in element.attrib.items() if name in _ALLOWED_ATTRIBUTES
        }
    return Markup(ElementTree.tostring(root, encoding="unicode"))

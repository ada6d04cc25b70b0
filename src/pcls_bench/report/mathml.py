"""LaTeX as MathML, which browsers set without a script or a font from elsewhere."""

from xml.etree import ElementTree

from latex2mathml.converter import convert
from markupsafe import Markup

_SPACE = "{http://www.w3.org/1998/Math/MathML}"
_TAGS = {"math", "mrow", "mi", "mn", "mo", "mtext", "mspace", "mstyle", "mfrac", "msqrt", "mroot"}
_TAGS |= {"msub", "msup", "msubsup", "munder", "mover", "munderover", "mtable", "mtr", "mtd"}
_ATTRIBUTES = {"display", "stretchy", "fence", "form", "width", "mathvariant", "accent"}


def mathml(latex: str) -> Markup:
    """Set a formula. One that does not give plain MathML is shown as the text that it is."""
    try:
        root = ElementTree.fromstring(convert(latex, display="block"))
    except Exception:  # the converter's errors share no base class
        return Markup("<code>{}</code>").format(latex)
    for element in root.iter():
        element.tag = element.tag.removeprefix(_SPACE)
        if element.tag not in _TAGS:
            return Markup("<code>{}</code>").format(latex)
        element.attrib = {key: value for key, value in element.attrib.items() if key in _ATTRIBUTES}
    return Markup(ElementTree.tostring(root, encoding="unicode"))

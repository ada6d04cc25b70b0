"""YAML and JSON as people save them, read as plain data. Nothing is evaluated."""

import json
import re
from collections.abc import Collection, Iterable
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import yaml

LARGEST_TEXT = 100e6
"""The largest text file, in bytes. Parsing takes about fifty times its size in memory."""

_UNDECODABLE = "\ufffd"
_NUMBER = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|\.?(?i:inf(?:inity)?|nan))$"
_PROSE = re.compile(r"""\b(source|name|description|comment|note)["']?\s*:|^\s*[^\W\d][^:\[]*$""")
"""A line that is meant for people, in which a letter that cannot be decoded does no harm."""

TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u200b": None, "\ufeff": None}
    | dict.fromkeys("\u201c\u201d", '"')
    | dict.fromkeys("\u2018\u2019", "'")
    | dict.fromkeys("\x00\x1a", None)
)
"""Replaces the dashes, spaces and quotes of word processors, and drops invisible characters."""


class _Loader(yaml.SafeLoader):
    """Reads 1e-3 and Inf as numbers and 010 as ten, and refuses a key that is given twice."""

    def construct_number(self, node: yaml.ScalarNode) -> Any:
        return parse_number(node.value)

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        None, None, f"{key.value} is given twice", key.start_mark
                    )
                seen.add(key.value)
        return super().construct_mapping(node, deep)


_Loader.add_implicit_resolver("tag:yaml.org,2002:float", re.compile(_NUMBER), None)
for _tag in ("int", "float"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_tag}", _Loader.construct_number)
_Loader.add_constructor("tag:yaml.org,2002:timestamp", _Loader.construct_number)


def parse_number(text: str) -> Any:
    """Convert text to a decimal number if it is one, and otherwise return it as it is."""
    plain = re.sub(r"(?<=\d)_(?=\d)", "", text.strip())
    if not re.match(_NUMBER, plain):
        return text
    if plain.lstrip("+-").isdigit():
        return int(plain)
    return float(re.sub(r"\.(?=[iInN])", "", plain))  # YAML writes .inf and .nan.


def parse_text(text: str, source: object) -> Any:
    """Parse JSON or YAML. `source` names the text in an error."""
    text = text.translate(TYPOGRAPHY)
    try:
        return json.loads(text, object_pairs_hook=_refuse_duplicate_keys)
    except (ValueError, RecursionError):
        pass  # The YAML parser also reads sloppy JSON, and says on which line an error is.

    uncommented = re.sub(r"(?m)(^|[ \t])//[^\r\n]*", "", text)
    if uncommented.lstrip().startswith("{"):  # This is JSON with comments.
        text = uncommented
    try:
        documents = list(yaml.load_all(text.expandtabs(4), _Loader))
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = " Indent with spaces only; this text has tabs." if "\t" in text else ""
        if re.search(r"(?m)^\s*(```|~~~)", text):
            hint = " The text has a Markdown code fence. Delete the lines that start and end it."
        raise ValueError(f"{source}{line}: {error.problem}.{hint}") from None
    except RecursionError:
        raise ValueError(f"{source} is nested too deeply. A key has at most three axes.") from None
    except yaml.YAMLError:
        raise ValueError(f"{source} is not YAML or JSON text.") from None

    documents = [document for document in documents if document is not None]
    if len(documents) > 1:
        raise ValueError(f"{source} holds {len(documents)} YAML documents. Keep one.")
    return documents[0] if documents else None


def _refuse_duplicate_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        raise ValueError
    return mapping


def read_mapping(path: Path) -> dict[str, Any]:
    """Read a file of keys and values in UTF-8, UTF-16 or UTF-32."""
    size = path.stat().st_size
    if size > LARGEST_TEXT:
        raise ValueError(
            f"{path} would take about {50 * size / 1e9:.0f} GB of memory to parse, and the limit "
            f"for text files is {LARGEST_TEXT / 1e6:.0f} MB. Save it as .npz."
        )
    raw = path.read_bytes()
    text = raw.decode(json.detect_encoding(raw), errors="replace")
    if _UNDECODABLE in text:
        _require_decodable_data(text, path)

    content = parse_text(text, path)
    if not isinstance(content, dict | None):
        raise ValueError(f"{path} must hold keys with values, as in 'horizon: 10'.")
    return {str(key).strip(): value for key, value in (content or {}).items()}


def _require_decodable_data(text: str, path: Path) -> None:
    """Refuse bytes of a legacy code page anywhere but in comments and prose."""
    for number, line in enumerate(text.splitlines(), 1):
        data = re.split(r"#|//", line)[0]
        if _UNDECODABLE in data and not _PROSE.search(data):
            raise ValueError(
                f"{path}, line {number} is in a legacy encoding, such as Windows-1252. Save it "
                "as UTF-8."
            )


def nearest(name: str, valid: Iterable[str], cutoff: float = 0.6) -> str | None:
    """Find the valid name that was probably meant, whatever its case and punctuation."""
    plain = {re.sub(r"[\W_]", "", option).lower(): option for option in valid}
    close = get_close_matches(re.sub(r"[\W_]", "", name).lower(), plain, 1, cutoff)
    return plain[close[0]] if close else None


def require_ignorable(ignore: Iterable[str], present: Collection[str]) -> None:
    """Refuse a name that is to be ignored, but is not in the file."""
    for name in ignore:
        if name not in present:
            raise ValueError(f"There is no {name} to ignore. {suggestion(name, present)}")


def suggestion(name: str, valid: Iterable[str]) -> str:
    """Return a sentence that suggests the nearest valid name, or else lists them all."""
    names = list(valid)
    close = nearest(name, names)
    return f"Did you mean {close}?" if close else f"Choose from {', '.join(names)}."

"""Give the manual's ordinary Markdown the links that it needs as a site.

- A link out of docs/, such as ``../config/paper.yaml``, works on GitHub. Here its target gets a
  page under ``files/``, so that the site is complete without the checkout.
- A link to the README leads to the front page, which includes it.
- A code span that holds a public name, such as ``pcls.solve``, links to the API reference.

A link whose target does not exist is left to MyST, which warns of it.
"""

import re
from base64 import b64encode
from html import escape
from pathlib import Path

from docutils import nodes
from markdown_it import MarkdownIt
from sphinx import addnodes
from sphinx.application import Sphinx

DOCS = Path(__file__).resolve().parents[1]
ROOT = DOCS.parent
PUBLIC_NAME = re.compile(r"pcls(_bench)?(\.\w+)+")
DOWNLOADS = {".pdf", ".npz", ".parquet"}

# These pages do without the theme, whose navigation would make the build half as long again.
FILE_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<title>{title}</title>
<style>
body {{ font-family: sans-serif; margin: 1em 2em; }}
img {{ max-width: 100%; }}
table {{ border-collapse: collapse; }}
td, th {{ border: 1px solid #ccc; padding: 0.3em 0.6em; }}
</style>
<a href="{home}">The manual of pcls</a>
{body}
</html>
"""

linked_paths: set[Path] = set()
"""The files and folders that get a page. Only a build that reads every page finds them all."""


def page_name(path: Path) -> str:
    return f"files/{path.relative_to(ROOT).as_posix()}"


def target_of(link: nodes.Element) -> Path:
    """Return the path that a link of MyST leads to, if it is taken for one."""
    if link["refdomain"] == "doc":  # MyST has made the path absolute or relative to docs/.
        return (DOCS / f"{link['reftarget']}.md").resolve()
    return (Path(link.source or DOCS).parent / link["reftarget"]).resolve()


def link_files(app: Sphinx, doctree: nodes.document) -> None:
    """Redirect each link that leaves docs/."""
    kinds = (addnodes.pending_xref, addnodes.download_reference)
    for link in list(doctree.findall(lambda node: isinstance(node, kinds))):
        if link.get("reftype") != "myst":
            continue
        path = target_of(link)
        is_outside_docs = path.is_relative_to(ROOT) and not path.is_relative_to(DOCS)
        has_anchor = bool(link.get("reftargetid"))

        if path == ROOT / "README.md":
            link["reftarget"] = app.config.root_doc
        elif is_outside_docs and path.exists() and not has_anchor and path.suffix not in DOWNLOADS:
            linked_paths.add(path)
            uri = app.builder.get_relative_uri(app.env.docname, page_name(path))
            link.replace_self(nodes.reference("", "", *link.children, refuri=uri, internal=True))


def link_public_names(app: Sphinx, doctree: nodes.document) -> None:
    """Wrap each public name in a cross-reference.

    A name that the reference lacks stays plain. In api.md, which lists all names, it is a warning.
    """
    unlinkable = (nodes.reference, nodes.title, addnodes.pending_xref)
    for span in list(doctree.findall(nodes.literal)):
        parents = (span.parent, span.parent.parent)
        if any(isinstance(parent, unlinkable) for parent in parents):
            continue
        if PUBLIC_NAME.fullmatch(name := span.astext()):
            link = addnodes.pending_xref(refdomain="py", reftype="obj", reftarget=name)
            link["refwarn"] = app.env.docname == "api"
            link += span.deepcopy()
            span.replace_self(link)


def write_file_pages(app: Sphinx, error: Exception | None) -> None:
    """Write a page for each linked file. A folder's page shows all its files."""
    if error:
        return
    for path in sorted(linked_paths):
        files = sorted(path.glob("*.*")) if path.is_dir() else [path]
        body = "".join(file_html(file) for file in files if file.suffix not in DOWNLOADS)
        home = app.builder.get_relative_uri(page_name(path), app.config.root_doc)
        page = Path(app.outdir, f"{page_name(path)}.html")
        page.parent.mkdir(parents=True, exist_ok=True)
        page.write_text(FILE_PAGE.format(title=escape(path.name), home=home, body=body), "utf-8")


def file_html(file: Path) -> str:
    """Show a file under its path: a picture or printed table rendered, and any other as text."""
    heading = f"<h2>{escape(file.relative_to(ROOT).as_posix())}</h2>"
    if file.suffix == ".png":
        data = b64encode(file.read_bytes()).decode()
        return f'{heading}<img alt="" src="data:image/png;base64,{data}">'
    text = file.read_text("utf-8", errors="replace")
    if file.suffix == ".md":
        return heading + MarkdownIt("js-default").render(text)
    return f"{heading}<pre>{escape(text)}</pre>"


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", link_files, priority=400)  # before Sphinx collects the downloads
    app.connect("doctree-read", link_public_names)
    app.connect("build-finished", write_file_pages)

"""Make the README the site's front page, and its list of pages the site's navigation."""

import re
import shutil

from sphinx.application import Sphinx

GROUPS = ("Learn", "Do", "Look up", "Why it is right")
# A group starts at a heading, a bold phrase or a table's first cell that holds its name.
GROUP_START = re.compile(
    rf"^(?:#+ |[-|] )?\**({'|'.join(GROUPS)})[.:]?(?:\*\*| \||$)", re.MULTILINE
)
PAGE_LINK = re.compile(r"\[([^]]+)\]\(([^)#:]+)\.(?:md|ipynb)\)")


def add_navigation(app: Sphinx, page: str, source: list[str]) -> None:
    if page != app.config.root_doc:
        return
    _, *parts = GROUP_START.split(source[0])
    for group, text in zip(parts[::2], parts[1::2], strict=True):
        links = PAGE_LINK.findall(text.split("\n## ")[0])
        entries = "\n".join(f"{title} <{path}>" for title, path in links)
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {group}\n\n{entries}\n```\n"


def add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copyfile(app.outdir / f"{app.config.root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_navigation)
    app.connect("build-finished", add_index)

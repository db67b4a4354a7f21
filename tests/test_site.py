"""The site's machinery, on a manual of two pages. `make test` builds the real one."""

import io
import zipfile

import pytest
from sphinx.application import Sphinx
from sphinx.util.docutils import docutils_namespace

from tests.env_tools import ROOT

README = "# Front\n\n| Look up | |\n|---|---|\n| [Short name](docs/page.md) | a page |\n"


@pytest.fixture
def build(tmp_path, monkeypatch):
    """Returns the page's HTML and Sphinx's warnings."""
    monkeypatch.syspath_prepend(ROOT)  # and what conf.py adds to the path is undone

    def run(text, readme=README):
        files = {"README.md": readme, "docs/page.md": f"# Page\n\n{text}\n", "configs/a.yaml": "a"}
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(content, encoding="utf-8")
        out, warnings = tmp_path / "build", io.StringIO()
        with docutils_namespace():
            Sphinx(
                tmp_path, ROOT / "docs", out, out / ".doctrees", "html", {}, None, warnings
            ).build()
        return (out / "docs/page.html").read_text(encoding="utf-8"), warnings.getvalue()

    return run


@pytest.mark.slow
def test_equations_links_and_navigation_need_no_network(build, tmp_path):
    html, warnings = build("$\\eta$ [file](../configs/a.yaml) [folder](../configs)\n\n$$\nx^2\n$$")
    assert warnings == ""
    assert html.count('class="equation"><span role="img"') == 2
    assert 'src="http' not in html
    assert "copybutton.js" in html
    assert html.index("Look up") < html.index("Short name")
    assert (tmp_path / "build/index.html").is_file()
    assert len(list(tmp_path.glob("build/_downloads/*/a.yaml"))) == 1
    (archive,) = tmp_path.glob("build/_downloads/*/configs.zip")
    with zipfile.ZipFile(archive) as folder:
        assert folder.read("a.yaml") == b"a"


@pytest.mark.slow
def test_each_kind_of_fault_is_a_warning(build):
    text = '[a](gone.md) [b](../README.md#nowhere) [c](../lost.py) $\\bogus$\n\n<img src="no.png">'
    _, warnings = build(text, readme="# Front\n")
    for fault in ("gone.md", "nowhere", "lost.py", "bogus", "no.png", "toc.not_included"):
        assert fault in warnings

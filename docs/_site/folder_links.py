"""A code host lists a folder that a page links to. The site offers it as a zip file instead."""

import os
import re
import shutil

from sphinx.application import Sphinx

RELATIVE_LINK = re.compile(r"(?<=\]\()[\w.][\w./-]*(?=\))")


def zip_linked_folders(app: Sphinx, page: str, source: list[str]) -> None:
    here = (app.srcdir / page).parent

    def target(link: re.Match[str]) -> str:
        folder = (here / link[0]).resolve()
        if not folder.is_dir():
            return link[0]
        name = app.doctreedir / "folders" / folder.relative_to(app.srcdir)
        return os.path.relpath(shutil.make_archive(str(name), "zip", folder), here)

    source[0] = RELATIVE_LINK.sub(target, source[0])


def setup(app: Sphinx) -> None:
    app.connect("source-read", zip_linked_folders)

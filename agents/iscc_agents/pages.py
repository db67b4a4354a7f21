"""HTML pages from the templates beside our modules. Users' text stays text."""

from typing import Any

import jinja2
import markupsafe

from iscc_agents.text import printable


def render_page(template: str, **values: Any) -> str:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_as_text,
    )
    return templates.get_template(template).render(values)


def _as_text(value: Any) -> Any:
    if isinstance(value, markupsafe.Markup):
        return value
    return "\n".join(map(printable, str(value).split("\n")))

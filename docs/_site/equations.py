"""Typeset equations as SVG while the site is built, so that reading it needs no network."""

import html

import ziamath
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

FONT_PX = 17  # looks as large as the theme's text
ziamath.config.svg2 = False  # plain paths, with no ids that could clash within a page


def typeset(node: nodes.Element, inline: bool) -> str:
    latex = " ".join(node.astext().split())
    try:
        equation = ziamath.Latex(latex, size=FONT_PX, color="currentColor", inline=inline)
        if "\\" in equation.mathmlstr():  # an unknown command would be drawn letter by letter
            raise ValueError("unknown command")
        svg = equation.svgxml()
    except Exception as error:  # the parser's errors share no base class
        logging.getLogger(__name__).warning(f"cannot typeset {latex}: {error!r}", location=node)
        return html.escape(latex)
    _, top, _, height = map(float, svg.attrib["viewBox"].split())
    below_baseline_px = top + height
    return (
        f'<span role="img" aria-label="{html.escape(latex)}" '
        f'style="vertical-align: {-below_baseline_px:.2f}px">{equation.svg()}</span>'
    )


def visit_inline(writer: HTML5Translator, node: nodes.math) -> None:
    writer.body.append(f'<span class="equation">{typeset(node, inline=True)}</span>')
    raise nodes.SkipNode


def visit_block(writer: HTML5Translator, node: nodes.math_block) -> None:
    writer.body.append(f'<div class="equation">{typeset(node, inline=False)}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("svg", (visit_inline, None), (visit_block, None))

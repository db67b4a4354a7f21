"""One look for every plot: the width of one IEEE column, and readable in grey.

It needs no display, and neither reads nor changes the user's Matplotlib settings.
"""

import contextlib
import functools
import io
import textwrap
import warnings
from collections.abc import Callable
from typing import Any

from iscc_gym.inputs.host import import_matplotlib

import_matplotlib()

# ruff: noqa: E402
import matplotlib.style
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

__all__ = ["Axes", "Figure"]  # to be imported from here, which is after `import_matplotlib`

# Okabe and Ito's palette, which stays distinct for colour-blind readers, and then further ones.
COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999"),
    *("#7B3294", "#8C6D31", "#332288", "#999933", "#882255", "#EE6677", "#DDAA33", "#44AA99"),
    *("#555555", "#6699CC", "#117733", "#AA4499", "#004488", "#BB5566"),
)
MARKERS = "osD^vP*Xh<>"
HATCHES = ("", "/////", ".....", "xxxxx", "\\" * 5, "-----", "+++++")
_DASHES = ("-", "--", ":", "-.", (0, (4, 1, 1, 1, 1, 1)), (0, (6, 2)), (0, (1, 2)))
_COLUMN_IN, _LEGEND_ROW_IN = 3.5, 0.15
_LOOK = {
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7,
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "hatch.linewidth": 0.5,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
}


def line_style(index: int) -> dict[str, Any]:
    """Colour, dashes and marker all differ, so that lines stay apart in grey."""
    return {
        "color": COLOURS[index % len(COLOURS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "marker": MARKERS[index % len(MARKERS)],
        "markerfacecolor": "none",
    }


def new_figure(rows: int = 1, height_in: float = 2.4, **subplots: Any) -> tuple[Figure, Any]:
    """Panels are stacked."""
    figure = Figure(figsize=(_COLUMN_IN, height_in), layout="constrained")
    axes = figure.subplots(rows, 1, **subplots)
    for panel in figure.axes:
        panel.set_prop_cycle(color=COLOURS)
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(alpha=0.25)
        panel.set_axisbelow(True)
    return figure, axes


def with_legend(figure: Figure) -> Figure:
    """A key below the panels; the figure grows to hold it."""
    found = (panel.get_legend_handles_labels() for panel in figure.axes)
    handles = {label: handle for pair in found for handle, label in zip(*pair, strict=True)}
    columns = 2 if max(map(len, handles), default=0) <= 24 else 1
    figure.set_figheight(figure.get_figheight() + _LEGEND_ROW_IN * -(-len(handles) // columns))
    figure.legend(
        handles.values(),
        handles,
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        handlelength=3,
    )
    return figure


def figure_files(stem: str, draw: Callable[..., Figure], *arguments: Any) -> dict[str, bytes]:
    """`draw(*arguments)` as a PNG and a PDF by their names; if it fails, a warning and nothing."""
    files = {}
    try:
        with matplotlib.style.context(["default", _LOOK]), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            figure = draw(*arguments)
            has_all_glyphs = _add_fonts(figure)
            for suffix, metadata in (("png", None), ("pdf", {"CreationDate": None})):
                buffer = io.BytesIO()
                figure.savefig(buffer, format=suffix, dpi=250, metadata=metadata)
                files[f"{stem}.{suffix}"] = buffer.getvalue()
                figure.set_layout_engine(None)  # laying out once serves both formats
    except Exception as error:  # the numbers took the time, and must not be lost over a plot
        warnings.warn(f"the plot '{stem}' could not be drawn: {error}", stacklevel=2)
        return {}
    if not has_all_glyphs:
        warnings.warn(
            "no installed font has all characters of a name; plots show boxes", stacklevel=1
        )
    return files


def upright_label(text: str) -> str:
    """In as many lines as a panel's height needs."""
    return textwrap.fill(text, 28)


def plain_label(text: str) -> str:
    """A user's name as a label: Matplotlib reads `$` as mathematics and hides a leading `_`."""
    text = text if len(text) <= 44 else f"{text[:21]}…{text[-22:]}"
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def _add_fonts(figure: Figure) -> bool:
    """Give each text installed fonts for characters that ours lacks; False if there are none."""
    drawable = font_manager.get_font(font_manager.findfont("DejaVu Sans")).get_charmap()
    families = []
    for text in figure.findobj(Text):
        if found := [
            _family_with(c) for c in text.get_text() if ord(c) not in drawable and c != "\n"
        ]:
            text.set_fontfamily(["DejaVu Sans", *dict.fromkeys(filter(None, found))])
            families += found
    return all(families)


@functools.cache
def _family_with(character: str) -> str | None:
    for path, codes in _installed_fonts().items():
        if ord(character) in codes:
            font_manager.fontManager.addfont(path)  # it may be newer than Matplotlib's list
            return font_manager.get_font(path).family_name
    return None


@functools.cache
def _installed_fonts() -> dict[str, set[int]]:
    fonts = {}
    for path in sorted(font_manager.findSystemFonts()):
        with contextlib.suppress(OSError, RuntimeError):  # a damaged or bitmap font
            if (font := font_manager.get_font(path)).scalable:
                fonts[path] = set(font.get_charmap())
    return fonts

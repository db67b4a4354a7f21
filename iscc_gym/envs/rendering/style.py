"""What the map and the charts share. The colours are Okabe and Ito's, safe for the colour-blind."""

from collections.abc import Mapping

from matplotlib.axes import Axes
from matplotlib.patches import Patch

MAX_CELLS, MAX_SUES, MAX_TUES = 150, 600, 5000  # drawn; the totals always cover everyone
FONT_PT = 9

INK, FAINT, GROUND = "#222222", "#999999", "#f1f1ee"
BUSY = "#fbe0cf"
SENSING, UPLINK, BACKHAUL = "#d9d4ea", "#4b3f8f", "#cc79a7"
PLACES = {"device": "#e69f00", "edge": "#009e73", "cloud": "#0072b2"}
BACKLOG = "#d55e00"
SERVING, HANDOVER, GAP, RAIN = "#b0306a", "#666666", "#dededa", "#a6d6f2"


def caption(axes: Axes, text: str, legend: Mapping[str, str]) -> None:
    """A heading above the left corner, and a key to the colours above the right."""
    axes.set_title(text, loc="left", y=1.0, fontsize=FONT_PT + 1, color=INK)
    if legend:
        axes.legend(
            handles=[Patch(color=colour, label=label) for label, colour in legend.items()],
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=len(legend),
            fontsize=FONT_PT,
            frameon=False,
            borderaxespad=0,
            handlelength=1,
            handletextpad=0.4,
            columnspacing=1,
        )

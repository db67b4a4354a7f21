"""The map: the satellite above its users and a grid of cells. One unit is one pixel."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.patches import Rectangle

from iscc_gym.envs.rendering import style
from iscc_gym.envs.rendering.view import View
from iscc_gym.model.batch import FloatArray

WIDTH, HEIGHT = 528, 512
_SATELLITE = (WIDTH / 2, 488.0)
_SUES_TOP, _SUES_HEIGHT, _CELLS_TOP = 84.0, 80.0, 450.0
_CELLS_HEIGHT = _CELLS_TOP - _SUES_TOP - 22
_MAX_LABELLED_CELLS = 30


def draw_network(axes: Axes, view: View) -> None:
    axes.set(xlim=(0, WIDTH), ylim=(0, HEIGHT))
    axes.set_axis_off()
    legend = dict(style.PLACES) if view.result else {}
    legend |= {"busy": style.BUSY} if view.busy.any() else {}
    style.caption(axes, "Users, by where most work ran" if view.result else "Users", legend)
    _draw_satellite(axes)
    _draw_cells(axes, view)
    _draw_sues(axes, view)


def _draw_satellite(axes: Axes) -> None:
    x, y = _SATELLITE
    axes.add_patch(Rectangle((x - 34, y - 5), 68, 10, color=style.UPLINK, zorder=3))
    axes.add_patch(Rectangle((x - 9, y - 9), 18, 18, fc=style.INK, ec="white", lw=2, zorder=3))
    _label(axes, x + 42, y - 4, "satellite, to the cloud")


def _draw_cells(axes: Axes, view: View) -> None:
    shown = min(view.num_cells, style.MAX_CELLS)
    if not shown:
        _label(axes, 0, _CELLS_TOP + 4, "no cells")
        return
    scale = "distances unknown" if view.radius_m is None else f"radius {view.radius_m:.4g} m"
    _label(axes, 0, _CELLS_TOP + 4, f"{_count('cells', shown, view.num_cells)}, {scale}")
    centres, pitch = _grid(shown, _CELLS_TOP, _CELLS_HEIGHT)
    radius = 0.45 * pitch
    colours = np.where(view.busy[:shown], style.BUSY, style.GROUND).tolist()
    _discs(axes, centres, radius, colours, style.FAINT, zorder=0)
    mast = min(40, radius * 0.6)
    axes.scatter(centres[:, 0], centres[:, 1], mast, style.INK, marker="^", lw=0, zorder=3)
    if shown <= _MAX_LABELLED_CELLS:
        links = [(centre, _SATELLITE) for centre in centres]
        axes.add_collection(LineCollection(links, colors=style.BACKHAUL, lw=0.6, alpha=0.5))
        for n, (x, y) in enumerate(centres):
            _label(axes, x - radius, y + 0.8 * radius, str(n))
    sizes = view.group_sizes[:shown]
    xy = np.repeat(centres, sizes, axis=0)[: style.MAX_TUES]
    dot = min(6.0, 0.35 * radius / math.sqrt(max(sizes.max(), 1)))
    _draw_users(axes, view, 0, xy + radius * view.tue_xy[: len(xy)], dot)


def _draw_sues(axes: Axes, view: View) -> None:
    count = int(view.group_sizes[-1])
    shown = min(count, style.MAX_SUES)
    _label(axes, 0, _SUES_TOP + 4, _count("SUEs", shown, count) if count else "no SUEs")
    if count:
        colour = style.BUSY if view.busy[-1] else style.GROUND
        corner = (1, _SUES_TOP - _SUES_HEIGHT)
        axes.add_patch(
            Rectangle(corner, WIDTH - 2, _SUES_HEIGHT, fc=colour, ec=style.FAINT, lw=0.6, zorder=0)
        )
        xy, pitch = _grid(shown, _SUES_TOP, _SUES_HEIGHT)
        _draw_users(axes, view, len(view.tue_xy), xy, min(6.0, 0.3 * pitch))


def _draw_users(axes: Axes, view: View, first: int, xy: FloatArray, dot: float) -> None:
    """Dots that grow with the task, within bounds that keep them all visible."""
    users = slice(first, first + len(xy))
    radius = dot * np.sqrt(view.task_bits[users] / (view.task_bits.mean() or 1.0)).clip(0.6, 1.6)
    colours = [style.FAINT]
    if view.result is not None:
        places = list(style.PLACES.values())
        colours = [places[most] for most in view.result.split[:, users].argmax(axis=0)]
    _discs(axes, xy, radius.clip(min=1), colours, "none", zorder=4)


def _discs(
    axes: Axes, xy: FloatArray, radius: FloatArray | float, fill: list[str], rim: str, zorder: int
) -> None:
    axes.add_collection(
        EllipseCollection(
            2 * radius,
            2 * radius,
            0,
            units="xy",
            offsets=xy,
            offset_transform=axes.transData,
            facecolors=fill,
            edgecolors=rim,
            linewidths=0.6,
            zorder=zorder,
        ),
        autolim=False,
    )


def _grid(count: int, top: float, height: float) -> tuple[FloatArray, float]:
    """Centres [count, 2] and side of the largest equal squares that fit a band of the map."""
    columns = max(range(1, count + 1), key=lambda c: min(WIDTH / c, height / math.ceil(count / c)))
    rows = math.ceil(count / columns)
    row, column = np.divmod(np.arange(count), columns)
    centres = np.stack([(column + 0.5) * WIDTH / columns, top - (row + 0.5) * height / rows], 1)
    return centres, min(WIDTH / columns, height / rows)


def _count(what: str, shown: int, total: int) -> str:
    return what if shown == total else f"first {shown} of {total:,} {what}"


def _label(axes: Axes, x: float, y: float, text: str) -> None:
    axes.text(x, y, text, fontsize=style.FONT_PT, color=style.INK)

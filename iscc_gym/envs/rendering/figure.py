"""A frame as pixels. It needs no display and leaves pyplot's state alone."""

import numpy as np
from matplotlib import style as mpl_style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray

from iscc_gym.envs.rendering import charts, network, sky
from iscc_gym.envs.rendering.text import title, totals
from iscc_gym.envs.rendering.view import View

WIDTH, HEIGHT, DPI = 1120, 640, 100  # multiples of 16, which video codecs take unscaled

Pixels = NDArray[np.uint8]


def as_pixels(view: View) -> Pixels:
    """[HEIGHT, WIDTH, 3]."""
    with mpl_style.context("default"):  # the user's own plot settings must not change a frame
        figure = Figure((WIDTH / DPI, HEIGHT / DPI), DPI)
        figure.text(0.018, 0.955, title(view), fontsize=11)
        figure.text(0.018, 0.91, totals(view), fontsize=13, weight="bold")
        if view.orbit is None:
            map_box = (0.018, 0.025, network.WIDTH / WIDTH, network.HEIGHT / HEIGHT)
            network.draw_network(figure.add_axes(map_box), view)
        else:
            sky.draw_orbit(figure, view.orbit)
        draws = [charts.draw_frames, charts.draw_tasks, charts.draw_waiting]
        top, pitch, height = 0.645, 0.285, 0.18
        if view.charge is not None:
            draws.insert(2, charts.draw_charges)
            top, pitch, height = 0.71, 0.212, 0.115
        for row, draw in enumerate(draws):
            draw(figure.add_axes((0.565, top - pitch * row, 0.415, height)), view)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
    return np.asarray(canvas.buffer_rgba())[:, :, :3].copy()

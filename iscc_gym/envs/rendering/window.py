"""Frames for a person: in a window, or as text where none can be opened."""

from typing import Any

from matplotlib import pyplot

from iscc_gym.envs.rendering.figure import DPI, HEIGHT, WIDTH, as_pixels
from iscc_gym.envs.rendering.text import as_text
from iscc_gym.envs.rendering.view import View


class Window:
    def __init__(self, frames_per_s: float) -> None:
        self._frame_s = 1 / frames_per_s
        self._figure = _open_figure()
        self._image: Any = None

    def show(self, view: View) -> None:
        if self._figure is None:
            print(as_text(view))
        elif pyplot.fignum_exists(self._figure.number):  # once the user closes it, it stays closed
            if self._image is None:
                axes = self._figure.add_axes((0, 0, 1, 1))
                axes.set_axis_off()
                self._image = axes.imshow(as_pixels(view))
                self._figure.show()
            else:
                self._image.set_data(as_pixels(view))
            self._figure.canvas.draw_idle()
            self._figure.canvas.start_event_loop(self._frame_s)

    def close(self) -> None:
        if self._figure is not None:
            pyplot.close(self._figure)


def _open_figure() -> Any:
    try:
        figure = pyplot.figure(figsize=(WIDTH / DPI, HEIGHT / DPI), dpi=DPI)
    except Exception:  # each toolkit has another error for a display that it cannot reach
        return None
    if figure.canvas.required_interactive_framework is None:
        pyplot.close(figure)
        return None
    return figure

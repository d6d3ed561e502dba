"""Show scenes in a window, where there is a display."""

from relay_env.rendering.backend import load_matplotlib
from relay_env.rendering.model_scene import ModelScene
from relay_env.rendering.picture import HEIGHT, WIDTH, draw_picture
from relay_env.rendering.scene import Scene

load_matplotlib()

import matplotlib.pyplot as plt  # noqa: E402


class Window:
    def __init__(self) -> None:
        self._figure = plt.figure("relay-env", figsize=(WIDTH / 100, HEIGHT / 100), dpi=100)
        self._axes = self._figure.add_axes((0, 0, 1, 1))

    @classmethod
    def open(cls) -> "Window | None":
        """A new window, or None if Matplotlib cannot show one here."""
        try:
            window = cls()
        except ImportError:  # the backend is not installed, or it finds no display
            return None
        if window._figure.canvas.required_interactive_framework is None:
            window.close()
            return None
        return window

    def show(self, scene: Scene | ModelScene, seconds: float) -> None:
        if plt.fignum_exists("relay-env"):  # the user may have closed it
            self._axes.clear()
            self._axes.set_axis_off()
            self._axes.imshow(draw_picture(scene))
            plt.pause(seconds)

    def close(self) -> None:
        plt.close(self._figure)

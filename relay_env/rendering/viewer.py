"""Draw the frame that an episode has just played, in the environment's render mode."""

import sys
import time
import typing
from typing import Any

import gymnasium
import numpy as np

from relay_env import checks
from relay_env.frame.protocol import Protocol
from relay_env.frame.two_way import TwoWay
from relay_env.models.described import Described
from relay_env.numerics.arrays import Floats, Ints
from relay_env.rendering.model_scene import ModelScene, model_scene_of
from relay_env.rendering.scene import Scene, scene_of
from relay_env.rendering.text import draw_text

RENDER_METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array", "human"], "render_fps": 2}

Picture = str | np.ndarray  # text, or RGB pixels (height, width, 3)


class Recording(typing.Protocol):
    """An episode, which keeps its last frame."""

    def remembered(self, env: int) -> tuple[int, Floats, Floats, Ints | None]:
        """That frame's number, and one copy's draws, queues and choices in it."""


class Viewer:
    """Draws on request in the modes "ansi" and "rgb_array", and after each step in "human"."""

    def __init__(self, protocol: Protocol, mode: str | None) -> None:
        if mode is not None and mode not in RENDER_METADATA["render_modes"]:
            raise checks.refuse("render_mode", mode, "give 'ansi', 'rgb_array' or 'human'.")
        self._protocol, self._mode = protocol, mode
        self._window: Any = None  # None until first needed, and False if there is no display

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_window": None}

    def render(self, episode: Recording | None, env: int) -> Picture | None:
        """The last frame of copy `env`, if the mode is one that returns a picture."""
        if self._mode is None:
            gymnasium.logger.warn("Pass render_mode to gymnasium.make to render.")
        if self._mode in (None, "human"):
            return None
        if episode is None:
            raise gymnasium.error.ResetNeeded("Call reset() first.")
        scene = self._scene(episode, env)
        if self._mode == "ansi":
            return draw_text(scene)
        from relay_env.rendering.picture import draw_picture

        return draw_picture(scene)

    def _scene(self, episode: Recording, env: int) -> Scene | ModelScene:
        if isinstance(self._protocol, Described):
            return model_scene_of(self._protocol, *episode.remembered(env))
        return scene_of(typing.cast(TwoWay, self._protocol), *episode.remembered(env))

    def close(self) -> None:
        if self._window:
            self._window.close()
        self._window = None

    def show(self, episode: Recording) -> None:
        """In the mode "human", show the first copy's last frame in a window or the terminal."""
        if self._mode != "human":
            return
        from relay_env.rendering.window import Window

        scene = self._scene(episode, 0)
        pause = 1 / RENDER_METADATA["render_fps"]
        if self._window is None:
            self._window = Window.open() or False
        if self._window:
            self._window.show(scene, pause)
        elif sys.stdout.isatty():  # no display: redraw the terminal
            print("\x1b[H\x1b[J" + draw_text(scene), flush=True)
            time.sleep(pause)
        else:
            print(draw_text(scene))

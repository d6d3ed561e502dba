"""Remember the frame just played, and draw it in the environment's render mode."""

import sys
import time
from typing import Any

import gymnasium

from relay_env import checks
from relay_env.network import Network
from relay_env.numerics.arrays import Floats, Ints
from relay_env.rendering.scene import Scene, scene_of
from relay_env.rendering.text import draw_text
from relay_env.simulation.episode import Episode

RENDER_METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array", "human"], "render_fps": 2}


class Viewer:
    """`human` shows each frame as it comes."""

    def __init__(self, network: Network, mode: str | None) -> None:
        if mode is not None and mode not in RENDER_METADATA["render_modes"]:
            raise checks.refuse("render_mode", mode, "give 'ansi', 'rgb_array' or 'human'.")
        self._network, self._mode = network, mode
        self._last: tuple[int, Floats, Floats, Ints | None] | None = None
        self._window: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_window": None}

    def start(self, episode: Episode) -> None:
        if self._mode is not None:
            self.record(episode, None)

    def record(self, episode: Episode, choices: Ints | None) -> None:
        """Call before the frame is played."""
        choices = None if choices is None else choices.copy()
        self._last = episode.frame, episode.draws, episode.queues.copy(), choices
        if self._mode == "human":
            self._show(self._scene(0))

    def render(self, env: int) -> Any:
        if self._mode is None:
            gymnasium.logger.warn("Pass render_mode to gymnasium.make to render.")
        elif self._mode == "ansi":
            return draw_text(self._scene(env))
        elif self._mode == "rgb_array":
            from relay_env.rendering.picture import draw_picture

            return draw_picture(self._scene(env))
        return None

    def close(self) -> None:
        if self._window:
            self._window.close()
        self._window = None

    def _scene(self, env: int) -> Scene:
        if self._last is None:
            raise gymnasium.error.ResetNeeded("Call reset() first.")
        frame, draws, queues, choices = self._last
        chosen = None if choices is None else choices[env]
        return scene_of(self._network.protocol, frame, draws[env], queues[env], chosen)

    def _show(self, scene: Scene) -> None:
        from relay_env.rendering.window import Window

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

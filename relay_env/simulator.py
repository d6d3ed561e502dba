"""What the single and the vector environment share: a network, and the episode under way."""

import contextlib
import contextvars
import copy
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium

from relay_env.channels.selection import channel_of
from relay_env.episode import Episode
from relay_env.network import Network
from relay_env.numerics.arrays import Floats
from relay_env.rendering.viewer import Viewer

__all__ = ["Simulator", "state_reader"]


# Whoever sets this is told of each environment whose state is read, with its episode if any.
state_reader: contextvars.ContextVar[Callable[["Simulator", Episode | None], None] | None] = (
    contextvars.ContextVar("state_reader", default=None)
)


class Simulator:
    np_random: Any  # Gymnasium's

    def __init__(self, network: Network, render_mode: str | None) -> None:
        self.network, self.scenario = network, network.scenario
        self._viewer = Viewer(network, render_mode)
        self.render_mode = render_mode
        self._channel = channel_of(network.scenario)
        self._running: Episode | None = None
        self._supplier: Callable[[Floats], Episode] | None = None

    @property
    def turn(self) -> int:
        """The user whom round robin serves next; otherwise 0."""
        return self._episode.turn

    def action_name(self, action: Any) -> str:
        return self.network.action_name(action)

    @contextlib.contextmanager
    def episodes_from(self, supplier: Callable[[Floats], Episode] | None) -> Iterator[None]:
        """In the block, `reset` takes its episode from `supplier(starting queues)`, if any.

        That is how a comparison plays its own channels under a user's wrappers. Afterwards the
        environment is as it was, with its own episode and its own random stream.
        """
        before = dict(vars(self))
        self._supplier = supplier
        self._np_random = copy.deepcopy(before.get("_np_random"))
        if self.render_mode == "human":  # it would show two frames a second
            self.render_mode, self._viewer = None, Viewer(self.network, None)
        try:
            yield
        finally:
            vars(self).clear()
            vars(self).update(before)

    def _start_episode(self, queues: Floats) -> Episode:
        if self._supplier is None:
            stream = self.network.stream(len(queues), self.np_random, self._channel)
            self._running = Episode(self.network, stream, queues)
        else:
            self._running = self._supplier(queues)
        self._viewer.start(self._running)
        return self._running

    @property
    def _episode(self) -> Episode:
        if reader := state_reader.get():
            reader(self, self._running)
        if self._running is None:
            raise gymnasium.error.ResetNeeded("Call reset() first.")
        return self._running

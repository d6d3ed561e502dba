"""What the single and the vector environment share: a network, and the episode under way."""

import contextlib
import contextvars
import copy
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium
import numpy as np

from relay_env.channels.selection import channel_of
from relay_env.network import Network
from relay_env.numerics.arrays import Floats
from relay_env.rendering.viewer import Viewer
from relay_env.scenario.fields import FIELDS
from relay_env.simulation.episode import Episode
from relay_env.simulation.masking import checked_mask_mode
from relay_env.simulation.spec import portable

__all__ = ["Simulator", "state_reader"]


# Whoever sets this is told of each environment whose state is read, with its episode if any.
state_reader: contextvars.ContextVar[Callable[["Simulator", Episode | None], None] | None] = (
    contextvars.ContextVar("state_reader", default=None)
)


class Simulator:
    np_random: Any  # Gymnasium's
    # Assigning to one of these changes nothing. The first three go on telling the truth.
    _READ_ONLY = frozenset({"scenario", "mask_mode", "autoreset_mode"})
    _SETTINGS = _READ_ONLY | {*FIELDS, "network", "protocol", "flat_actions", "masks"}
    _is_made = False

    def __init__(self, network: Network, render_mode: str | None, masks: Any = None) -> None:
        """A subclass sets its own settings first."""
        self.network, self.scenario = network, network.scenario
        self.mask_mode = checked_mask_mode(masks)
        self._viewer = Viewer(network, render_mode)
        self.render_mode = render_mode
        self._channel = channel_of(network.scenario)
        self._running: Any = None  # an `Episode`, or in a vector environment a `Staggered`
        self._supplier: Callable[[Floats], Episode] | None = None
        self._is_made = True

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "spec" and value is not None and self._is_made:
            value = portable(value, self.scenario, getattr(self, "max_episode_steps", None))
        elif self._is_made and self._is_fixed(name, value):
            remedy = "It is fixed when the environment is made, so make a new one."
            warnings.warn(f"Setting {name} has no effect. {remedy}", stacklevel=2)
            if name in self._READ_ONLY:
                return
        super().__setattr__(name, value)

    def _is_fixed(self, name: str, value: Any) -> bool:
        if name == "render_mode":  # drawing can be turned off, but not on
            return value not in (None, self.render_mode)
        return name in self._SETTINGS and value is not getattr(self, name, ...)

    @property
    def turn(self) -> Any:
        """Whom round robin serves next, otherwise 0. An array if the copies are out of step."""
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
        self._running = self._new_episode(queues, self.np_random)
        self._viewer.start(self._running)
        return self._running

    def _new_episode(self, queues: Floats, seeder: np.random.Generator) -> Episode:
        if self._supplier is not None:
            return self._supplier(queues)
        stream = self.network.stream(len(queues), seeder, self._channel)
        return Episode(self.network, stream, queues)

    @property
    def _episode(self) -> Any:
        if reader := state_reader.get():
            reader(self, self._running)
        if self._running is None:
            raise gymnasium.error.ResetNeeded("Call reset() first.")
        return self._running

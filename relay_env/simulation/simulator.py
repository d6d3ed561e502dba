"""What the single and the vector environment share: a network, and the episode under way."""

import contextlib
import contextvars
import copy
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from relay_env.channels.selection import channel_of
from relay_env.channels.shadowing import shadowing_draws
from relay_env.models.state.protocol import StateProtocol
from relay_env.network import Network
from relay_env.numerics.arrays import Floats, Ints
from relay_env.rendering.viewer import Viewer
from relay_env.scenario.fields import FIELDS
from relay_env.simulation.episode import Episode
from relay_env.simulation.masking import checked_mask_mode
from relay_env.simulation.spec import portable

__all__ = ["Simulator", "state_reader"]


# A comparison sets this callback to catch a policy that looks at an environment's hidden state.
# Each read of that state calls it with the environment and its episode, if one has started.
state_reader: contextvars.ContextVar[Callable[["Simulator", Episode | None], None] | None] = (
    contextvars.ContextVar("state_reader", default=None)
)


class _State:
    """The attribute `state`. It is no property, so that a user's own of that name hides it."""

    def __get__(self, env: "Simulator | None", owner: type) -> Any:
        if env is None:
            return self
        if env.scenario.system_model is None or env._running is None:
            raise AttributeError("Only a system model has a state, from its first reset() on.")
        queues = env._episode.queues
        return env.network.protocol.state_by_name(queues if hasattr(env, "num_envs") else queues[0])


class Simulator:
    """The base of both environments. It starts episodes, and guards settings against change."""

    np_random: Any  # Gymnasium's base classes provide it
    # Settings are fixed when the environment is made. Assigning to a name in `_SETTINGS` warns, and
    # does not change the simulation. A name in `_READ_ONLY` also keeps its old value.
    _READ_ONLY = frozenset({"scenario", "mask_mode", "autoreset_mode"})
    _SETTINGS = _READ_ONLY | {
        *FIELDS,
        "network",
        "protocol",
        "flat_actions",
        "masks",
        "system_model",
        "snr_shift_db",
    }
    state = _State()  # a system model's levels and variables, by name
    _is_made = False
    _hidden_reads: set[str] | None = None  # collected only inside `episodes_from`

    def __init__(self, network: Network, render_mode: str | None, masks: object = None) -> None:
        """A subclass must assign its own settings before this call, which makes them fixed."""
        self.network, self.scenario = network, network.scenario
        self.mask_mode = checked_mask_mode(masks)
        self._viewer = Viewer(network.protocol, render_mode)
        self.render_mode = render_mode
        self._channel = channel_of(network.scenario)
        self._running: Any = None  # an `Episode`, or in a vector environment a `Staggered`
        self._supplier: Callable[[Floats], Episode] | None = None
        self._is_made = True

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "state" and self._is_made and isinstance(self.network.protocol, StateProtocol):
            remedy = "To start elsewhere, call reset(options={'state': {…}})."
            warnings.warn(f"Setting state has no effect. {remedy}", stacklevel=2)
            return
        if name == "spec" and value is not None and self._is_made:
            value = portable(value, self.scenario, getattr(self, "max_episode_steps", None))
        elif self._is_made and self._is_fixed(name, value):
            remedy = "It is fixed when the environment is made, so make a new one."
            warnings.warn(f"Setting {name} has no effect. {remedy}", stacklevel=2)
            if name in self._READ_ONLY:
                return
        super().__setattr__(name, value)

    def _is_fixed(self, name: str, value: Any) -> bool:
        """Whether this assignment tries to change a setting that cannot be changed."""
        if name == "render_mode":  # drawing can be turned off, but not on
            return value not in (None, self.render_mode)
        model = self.scenario.system_model
        is_setting = name in self._SETTINGS or (model is not None and name in model.parameters)
        return is_setting and value is not getattr(self, name, ...)

    @property
    def turn(self) -> int | Ints:
        """The user whom round robin serves next, counted from 0. In other protocols it is 0.

        After a vector environment has reset only some copies, it is an array (num_envs,).
        """
        return self._episode.turn

    def action_name(self, action: ArrayLike) -> str:
        """The paper's name for one copy's `action`, such as 'T1(U1,U2)'."""
        return self.network.action_name(action)

    @contextlib.contextmanager
    def episodes_from(self, supplier: Callable[[Floats], Episode] | None) -> Iterator[set[str]]:
        """In the block, `reset` takes its episode from `supplier(starting queues)`, if any.

        That is how a comparison plays its own channels under a user's wrappers. Afterwards the
        environment is as it was, with its own episode and its own random stream.

        Args:
            supplier: Makes an episode from its starting queues. None leaves `reset` as it is.

        Yields:
            The names of the attributes read in the block that tell more than the observation does.
        """
        before = dict(vars(self))
        self._supplier, self._hidden_reads = supplier, set()
        self._np_random = copy.deepcopy(before.get("_np_random"))
        if self.render_mode == "human":  # showing each frame would slow play to two a second
            self.render_mode, self._viewer = None, Viewer(self.network.protocol, None)
        try:
            yield self._hidden_reads
        finally:
            vars(self).clear()
            vars(self).update(before)

    def _start_episode(self, queues: Floats) -> Episode:
        self._running = self._new_episode(queues, self.np_random)
        self._viewer.show(self._running)
        return self._running

    def _new_episode(self, queues: Floats, seeder: np.random.Generator) -> Episode:
        if self._supplier is not None:
            return self._supplier(queues)
        shadowing = shadowing_draws(self.scenario, len(queues), seeder)
        stream = self.network.stream(len(queues), seeder, self._channel, shadowing)
        return Episode(self.network, stream, queues, shadowing)

    def _gains(self) -> Floats:
        """(copies, links): the true gains of the frames about to be played."""
        if self._hidden_reads is not None and self.scenario.csi_delay:
            self._hidden_reads.add("gains")
        return self._episode.gains.copy()

    def _mean_gains_db(self) -> Floats:
        """(copies, links): the mean gains of the episodes under way."""
        are_hidden = self.scenario.shadowing_db and not self.scenario.show_means
        if self._hidden_reads is not None and are_hidden:
            self._hidden_reads.add("mean_gains_db")
        moved = self.scenario.shadowing_db * self._episode.shadowing
        return 10 * np.log10(self.scenario.mean_gains) + moved

    @property
    def _episode(self) -> Any:
        """The episode under way. Reading it counts as a look at the hidden state."""
        if reader := state_reader.get():
            reader(self, self._running)
        if self._running is None:
            raise gymnasium.error.ResetNeeded("Call reset() first.")
        return self._running

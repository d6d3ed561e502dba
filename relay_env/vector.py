"""The native vector environment."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from relay_env import checks
from relay_env.channels.stream import MAX_GAINS_HELD
from relay_env.network import Network
from relay_env.numerics.arrays import Bools, Floats, Ints, copy_of
from relay_env.rendering.viewer import RENDER_METADATA, Picture
from relay_env.scenario.loading import ScenarioLike
from relay_env.simulation import copies, frame_count, masking
from relay_env.simulation.arguments import configure
from relay_env.simulation.episode import NO_COPIES
from relay_env.simulation.masking import Observation
from relay_env.simulation.reset_arguments import (
    check_option_names,
    copies_to_reset,
    split_seed,
    start_options,
    starting_queues,
)
from relay_env.simulation.simulator import Simulator
from relay_env.simulation.staggered import Staggered

EPISODE_FRAMES = 1000  # the default time limit
MAX_ENVS = 2**20
_MAX_RATES_HELD = 2**27  # 1 GiB, and working them out takes a few times that
_MAX_MASK_ENTRIES = 2**30  # 1 GiB

Step = tuple[Observation, Floats, Bools, Bools, dict[str, Any]]


class RelayVectorEnv(Simulator, VectorEnv):
    """`num_envs` copies of `RelayEnv`, stepped by one compiled loop.

    Make one by its id::

        envs = gymnasium.make_vec("relay_env:RelayNODBA-v0", num_envs=1024)
        observations, info = envs.reset(seed=0)
        observations, rewards, terminated, truncated, info = envs.step(envs.action_space.sample())

    Actions, observations, rewards and the values in `info` are those of `RelayEnv`, with the
    copies on the first axis. As usual in Gymnasium, `info["_key"]` marks the copies with `key`.
    `get_attr`, `set_attr` and `call` reach each copy, as in `SyncVectorEnv`.

    Seeds:
        One seed drives the whole batch, so a copy's channels depend on `num_envs`. With one copy, a
        seed gives the same trajectory as in `RelayEnv`.

    Start and end:
        No episode terminates. Each is truncated after `max_episode_steps` frames, so the copies
        start and end together, unless `reset(options={"reset_mask": ...})` restarts only some.

    Args:
        num_envs: How many copies.
        scenario: As in `RelayEnv`. All copies share it.
        **keywords: Any of `RelayEnv`'s, or one of those below.

    Keyword Args:
        max_episode_steps: Frames in an episode: 1000 by default, None or −1 for no limit.
        autoreset_mode: "NextStep" (the default), "SameStep" or "Disabled", as in Gymnasium.

    Attributes:
        frames_played: The frames of all copies in all episodes.
    """

    metadata = RENDER_METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}
    _SETTINGS = Simulator._SETTINGS | {"num_envs"}

    def __init__(
        self, num_envs: int = 1, scenario: ScenarioLike | Network = None, **keywords: Any
    ) -> None:
        self.num_envs = checks.whole_number("num_envs", num_envs, 1, MAX_ENVS)
        defaults = {
            "render_mode": None,
            "masks": None,
            "max_episode_steps": EPISODE_FRAMES,
            "autoreset_mode": AutoresetMode.NEXT_STEP,
        }
        network, options = configure(scenario, keywords, defaults)
        self.autoreset_mode = _autoreset_mode(options["autoreset_mode"])
        super().__init__(network, options["render_mode"], options["masks"])
        _check_size(network, self.num_envs, bool(self.mask_mode))
        self._limit = _frame_limit(options["max_episode_steps"])
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.single_observation_space = masking.observation_space(network, self.mask_mode)
        self.single_action_space = self.network.actions.space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.frames_played = 0  # by all copies, in all episodes
        self._all = np.ones(self.num_envs, dtype=bool)
        keys = "queues", *network.protocol.delivery_keys, *network.protocol.info_keys
        self._marks = [f"_{key}" for key in keys]  # in `info`, which copies have each key
        self._ended = NO_COPIES  # the copies whose episode is over, and that await a reset
        # A copy that was given a seed of its own draws its episodes from its own generator.
        self._own_seeders: dict[int, np.random.Generator] = {}

    @property
    def max_episode_steps(self) -> int | None:
        """The time limit in frames, or None. A new value applies from the next step on."""
        return None if self._limit == math.inf else int(self._limit)

    @max_episode_steps.setter
    def max_episode_steps(self, value: int | None) -> None:
        try:
            self._limit = _frame_limit(value)
        except checks.InputError as error:
            warnings.warn(f"{error} It stays {self.max_episode_steps}.", stacklevel=3)

    @property
    def gains(self) -> Floats:
        """The true linear gains of the frames about to be played, (num_envs, 2M+1)."""
        return self._gains()

    @property
    def mean_gains_db(self) -> Floats:
        """Each copy's mean gains in dB in its episode, after shadowing, as (num_envs, links)."""
        return self._mean_gains_db()

    @property
    def queues(self) -> Floats:
        """Each copy's levels in bits per symbol, as in `RelayEnv.queues`."""
        return self.network.public_queues(self._episode.queues).copy()

    @property
    def resets_next(self) -> bool | Bools:
        """Whether the episode is over, so that the next step resets and ignores its actions.

        After a reset of only some copies, it is an array with a value for each.
        """
        ended = np.isin(np.arange(self.num_envs), self._ended)
        return ended if type(self._episode) is Staggered else bool(ended[0])

    def action_masks(self) -> Bools:
        """A row for each copy, which is False for the actions that would move no bit."""
        return self._episode.masks()

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observation, dict[str, Any]]:
        """Start a new episode in all copies, or in some.

        Args:
            seed: A number, or a list of numbers, seeds the batch as a whole. If `reset_mask` or
                a None in the list leaves some copies out, the rest are seeded one by one, as in
                `SyncVectorEnv`.
            options: "queues" gives starting levels in bits per symbol, for all copies or for
                each, and so does "state" by name in a model with state. "reset_mask" has a
                boolean for each copy, and True restarts that copy.

        Returns:
            The observations of all copies, and an info with the same keys as that of `step`.

        Raises:
            InputError: If the seed or an option cannot be used. Nothing has changed then.
            ResetNeeded: If the very first reset leaves some copies out.
        """
        check_option_names(options, (*start_options(self.network), "reset_mask"))
        queues = starting_queues(self.network, self.num_envs, options)
        chosen = copies_to_reset(self.num_envs, options)
        batch_seed, own_seeds = split_seed(seed, chosen)
        if self._running is None and not chosen.all():
            raise gymnasium.error.ResetNeeded("Reset all the copies before resetting some.")
        if batch_seed is not None:
            if checks.is_list(batch_seed):
                self.np_random = np.random.default_rng(batch_seed)
            else:
                super().reset(seed=batch_seed)
            self._own_seeders = {}
        seeders = {copy: np.random.default_rng(own) for copy, own in own_seeds.items()}
        self._own_seeders = self._own_seeders | seeders
        self._restart(np.flatnonzero(chosen), queues)
        outcomes = np.zeros((self.network.protocol.outcomes, self.num_envs))
        nothing = outcomes, np.zeros_like(self._running.draws)
        observations, info = self._report(self._running.observe(), *nothing)
        return observations, copies.marked(info, chosen)

    def step(self, actions: ArrayLike) -> Step:
        """Play one frame in each copy. A copy whose episode was over is reset instead.

        Args:
            actions: An action for each copy.

        Returns:
            Observations, rewards, terminations (never true), truncations and the info. Each has
            the copies on its first axis, and is otherwise as in `RelayEnv.step`.

        Raises:
            InputError: If an action is not in the action space.
            ResetNeeded: Before the first reset, or after an episode's end with autoreset disabled.
        """
        episode, waiting = self._episode, len(self._ended)
        terminated, truncated = np.zeros(self.num_envs, bool), np.zeros(self.num_envs, bool)
        if waiting and self.autoreset_mode is AutoresetMode.DISABLED:
            raise gymnasium.error.ResetNeeded("The episode is over. Call reset().")
        if waiting == self.num_envs:
            observations, info = self.reset()
            return observations, np.zeros(self.num_envs), terminated, truncated, info

        choices = self.network.actions.to_choices(actions, (self.num_envs,))
        if self.render_mode is not None:
            episode.remember(choices)
            if 0 not in self._ended:
                self._viewer.show(episode)
        draws = episode.draws
        observations, outcomes = episode.step(choices)
        # This passes over the guard on settings, which is slow beside a step.
        object.__setattr__(self, "frames_played", self.frames_played + self.num_envs - waiting)
        frame_count.add(self.num_envs - waiting)
        if waiting:
            observations, info = self._autoreset(outcomes, draws)
        else:
            observations, info = self._report(observations, outcomes, draws)
        if len(ended := episode.copies_at(self._limit)):
            self._ended, truncated[ended] = ended, True
            if self.autoreset_mode is AutoresetMode.SAME_STEP:
                final = copies.final_entries(truncated, observations, info)
                observations, info = self._autoreset(outcomes.copy(), draws)
                info |= final
        return observations, outcomes[0], terminated, truncated, info

    def _autoreset(self, outcomes: Floats, draws: Floats) -> tuple[Observation, dict[str, Any]]:
        """Restart the copies that have ended, zero their outcomes and draws, and report on all."""
        if len(self._ended) == self.num_envs:
            return self.reset()
        outcomes[:, self._ended] = draws[self._ended] = 0
        self._restart(self._ended, self.network.empty_queues(self.num_envs))
        return self._report(self._running.observe(), outcomes, draws)

    def _restart(self, chosen: Ints, queues: Floats) -> None:
        """Start new episodes for the copies with these indices. `queues` has a row for all."""
        if len(chosen) == self.num_envs and not self._own_seeders:
            self._start_episode(queues)
            self._ended = NO_COPIES
            return
        groups = [([copy], own) for copy, own in self._own_seeders.items() if copy in chosen]
        if others := [copy for copy in chosen.tolist() if copy not in self._own_seeders]:
            groups.append((others, self.np_random))
        starts = [(group, self._new_episode(queues[group], rng)) for group, rng in groups]
        if type(self._running) is not Staggered:
            self._running = Staggered(self.num_envs, self._running)
        self._running.restart(starts)
        self._ended = np.setdiff1d(self._ended, chosen)
        if 0 in chosen:
            self._viewer.show(self._running)

    def _report(
        self, observations: Any, outcomes: Floats, draws: Floats
    ) -> tuple[Observation, dict[str, Any]]:
        """The observations and the info to return, after a frame with these draws."""
        episode, protocol = self._running, self.network.protocol
        info = {}
        for row, key in enumerate(protocol.delivery_keys, start=1):
            info[key] = outcomes[row]
        info["queues"] = copy_of(protocol.public_queues(episode.queues))
        if protocol.info_keys:
            info |= protocol.frame_info(draws, episode.queues, outcomes)
            if "measures" in info:
                info["measures"] |= {f"_{name}": self._all.copy() for name in info["measures"]}
                info["_measures"] = self._all.copy()
        for mark in self._marks:
            info[mark] = self._all.copy()
        if self.mask_mode:
            observations = masking.with_masks(self.mask_mode, observations, info, episode.masks())
        return observations, info

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Call a method or read an attribute of each copy, as in `SyncVectorEnv`.

        Args:
            name: Any method or attribute, except "reset" and "step".
            *args: Passed to the method, as are `kwargs`.

        Returns:
            Each copy's result or value.
        """
        if name in ("reset", "step"):
            raise checks.refuse("name", name, f"call {name}() on the vector environment itself.")
        return tuple(copies.call_each(self, name, range(self.num_envs), *args, **kwargs))

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Each copy's value of the attribute `name`."""
        return self.call(name)

    def set_attr(self, name: str, values: object) -> None:
        """Set an attribute of each copy.

        Args:
            name: The attribute.
            values: One value for all copies, or a list or tuple with one for each.

        Raises:
            InputError: If the list has the wrong length, or gives a shared attribute two values.
        """
        each = list(values) if isinstance(values, list | tuple) else [values] * self.num_envs
        if len(each) != self.num_envs:
            raise checks.refuse(name, values, f"give one value, or {self.num_envs}: one a copy.")
        copies.set_each(self, name, dict(enumerate(each)))

    def is_shared(self, name: str) -> bool:
        """Whether `name` is a setting or an attribute that has one value for the whole batch."""
        return copies.is_shared(self, name)

    def render(self) -> tuple[Picture | None, ...] | None:  # type: ignore[override]
        """Each copy's last frame as text or RGB pixels, if the render mode returns pictures."""
        if self.render_mode in (None, "human"):
            return None
        return tuple(self._viewer.render(self._running, env) for env in range(self.num_envs))

    def close_extras(self, **kwargs: Any) -> None:
        """Close the window, if there is one. Gymnasium's `close` calls this."""
        if self._is_made:  # Gymnasium 1.2 calls this even if `__init__` raised
            self._viewer.close()


def _check_size(network: Network, envs: int, has_masks: bool) -> None:
    """Refuse a batch that would take too much memory, before any is taken."""
    protocol, frames = network.protocol, network.scenario.csi_delay + 1
    for what, each, limit in (
        ("links × (csi_delay + 1)", protocol.links * frames, MAX_GAINS_HELD),
        ("rates and costs × (csi_delay + 1)", protocol.rates_held * frames, _MAX_RATES_HELD),
        ("the length of a mask", network.actions.mask_size * has_masks, _MAX_MASK_ENTRIES),
    ):
        if envs * each > limit:
            raise checks.InputError(
                f"num_envs × {what} is {envs * each:,}, over the limit of {limit:,}. Use fewer "
                f"environments: at most {limit // each:,}."
            )


def _autoreset_mode(value: object) -> AutoresetMode:
    if isinstance(value, AutoresetMode):
        return value
    spellings = {text: mode for mode in AutoresetMode for text in (mode.value, mode.name.lower())}
    return spellings[checks.one_of("autoreset_mode", value, spellings)]


def _frame_limit(value: object) -> float:
    if value in (None, -1, math.inf):
        return math.inf
    return checks.whole_number("max_episode_steps", value, 1, 2**62)

"""The native vector environment."""

import math
import warnings
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from relay_env import checks
from relay_env.channels.stream import MAX_ENVS, check_size
from relay_env.network import configure
from relay_env.numerics.arrays import Bools, Floats, copy_of
from relay_env.rendering.viewer import RENDER_METADATA
from relay_env.simulation import copies, frame_count, masking
from relay_env.simulation.episode import OUTCOMES
from relay_env.simulation.reset_arguments import (
    check_option_names,
    copies_to_reset,
    split_seed,
    starting_queues,
)
from relay_env.simulation.simulator import Simulator
from relay_env.simulation.staggered import Staggered

EPISODE_FRAMES = 1000
_EPISODE_OVER = "The episode is over. Call reset()."

Step = tuple[Any, Floats, Bools, Bools, dict[str, Any]]


class RelayVectorEnv(Simulator, VectorEnv):
    """`num_envs` copies of `RelayEnv`, stepped by one compiled loop.

    It takes `RelayEnv`'s arguments, and also `max_episode_steps` (None or −1 for no limit) and
    `autoreset_mode`. One seed drives all copies, and with one copy it gives the single
    environment's trajectory. No episode terminates, so the copies start and end together unless
    `reset(options={"reset_mask": ...})` restarts only some.
    """

    metadata = RENDER_METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}
    _SETTINGS = Simulator._SETTINGS | {"num_envs"}

    def __init__(self, num_envs: int = 1, scenario: Any = None, **keywords: Any) -> None:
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
        check_size(self.scenario, self.num_envs)
        self._limit = _frame_limit(options["max_episode_steps"])
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.single_observation_space = masking.observation_space(network, self.mask_mode)
        self.single_action_space = self.network.actions.space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.frames_played = 0  # by all copies, in all episodes
        self._all = np.ones(self.num_envs, dtype=bool)
        self._over: Any = False  # whether the episode was truncated; an array if out of step
        self._own_seeders: dict[int, np.random.Generator] = {}  # of copies seeded one by one
        self._own_attributes: dict[str, list[Any]] = {}  # the user's, with a value for each copy

    @property
    def max_episode_steps(self) -> int | None:
        """A new value holds from the next step on."""
        return None if self._limit == math.inf else int(self._limit)

    @max_episode_steps.setter
    def max_episode_steps(self, value: Any) -> None:
        try:
            self._limit = _frame_limit(value)
        except checks.InputError as error:
            warnings.warn(f"{error} It stays {self.max_episode_steps}.", stacklevel=3)

    @property
    def gains(self) -> Floats:
        """The true linear gains of the frames about to be played, (num_envs, 2M+1)."""
        return self._episode.gains.copy()

    @property
    def queues(self) -> Floats:
        return self.network.public_queues(self._episode.queues).copy()

    @property
    def resets_next(self) -> Any:
        """Whether the episode is over, so that the next step resets and ignores its actions.

        An array if the copies are out of step.
        """
        return self._over.copy() if type(self._episode) is Staggered else self._over

    def action_masks(self) -> Bools:
        return self._episode.masks()

    def reset(
        self, *, seed: int | list[Any] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        check_option_names(options, ("queues", "reset_mask"))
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
        if own_seeds:
            seeders = {copy: np.random.default_rng(own) for copy, own in own_seeds.items()}
            self._own_seeders = self._own_seeders | seeders
        self._restart(chosen, queues)
        nothing = np.zeros((OUTCOMES, self.num_envs)), np.zeros_like(self._running.draws)
        observations, info = self._report(self._running.observe(), *nothing)
        return observations, info | {key: chosen.copy() for key in info if key.startswith("_")}

    def step(self, actions: Any) -> Step:
        episode = self._episode
        if type(episode) is Staggered:
            return self._step_staggered(episode, actions)
        terminated, truncated = np.zeros(self.num_envs, bool), np.zeros(self.num_envs, bool)
        if self._over:
            if self.autoreset_mode is AutoresetMode.DISABLED:
                raise gymnasium.error.ResetNeeded(_EPISODE_OVER)
            observations, info = self.reset()
            return observations, np.zeros(self.num_envs), terminated, truncated, info

        choices = self.network.actions.to_choices(actions, (self.num_envs,))
        if self.render_mode is not None:
            self._viewer.record(episode, choices)
        draws = episode.draws if self.network.protocol.info_keys else None
        observations, outcomes = episode.step(choices)
        self.frames_played += self.num_envs
        frame_count.add(self.num_envs)
        observations, info = self._report(observations, outcomes, draws)
        if episode.frame >= self._limit:
            truncated[:] = self._over = True
            if self.autoreset_mode is AutoresetMode.SAME_STEP:
                final = copies.final_entries(truncated, observations, info)
                observations, info = self.reset()
                info |= final
        return observations, outcomes[0], terminated, truncated, info

    def _step_staggered(self, batch: Staggered, actions: Any) -> Step:
        over, never = self._over, np.zeros(self.num_envs, bool)
        if over.any() and self.autoreset_mode is AutoresetMode.DISABLED:
            raise gymnasium.error.ResetNeeded(_EPISODE_OVER)
        choices = self.network.actions.to_choices(actions, (self.num_envs,))
        draws = batch.draws
        observations, outcomes = batch.step(choices, resting=over)
        playing = int(np.count_nonzero(~over))
        self.frames_played += playing
        frame_count.add(playing)
        rewards, truncated, final = outcomes[0].copy(), (batch.frames >= self._limit) & ~over, {}
        self._over = truncated.copy()
        if truncated.any() and self.autoreset_mode is AutoresetMode.SAME_STEP:
            final = copies.final_entries(truncated, *self._report(observations, outcomes, draws))
            over = over | truncated
        if over.any():
            self._restart(over, self.network.empty_queues(self.num_envs))
            observations = self._running.observe()
            outcomes[:, over] = draws[over] = 0
        observations, info = self._report(observations, outcomes, draws)
        return observations, rewards, never, truncated, info | final

    def _restart(self, chosen: Bools, queues: Floats) -> None:
        if chosen.all() and not self._own_seeders:
            self._start_episode(queues)
            self._over = False
            return
        groups = [([copy], own) for copy, own in self._own_seeders.items() if chosen[copy]]
        if others := [c for c in np.flatnonzero(chosen).tolist() if c not in self._own_seeders]:
            groups.append((others, self.np_random))
        starts = [(np.array(group), self._new_episode(queues[group], rng)) for group, rng in groups]
        if type(self._running) is not Staggered:
            self._running = Staggered(
                self.network, self.num_envs, self._running, self._viewer, self.render_mode
            )
        self._running.restart(starts)
        self._over = self._over & ~chosen

    def _report(
        self, observations: Any, outcomes: Floats, draws: Floats | None
    ) -> tuple[Any, dict[str, Any]]:
        """The observations and the info to return, after a frame with these draws."""
        episode, protocol = self._running, self.network.protocol
        info = {
            "ul_delivered": outcomes[1],
            "_ul_delivered": self._all.copy(),
            "dl_delivered": outcomes[2],
            "_dl_delivered": self._all.copy(),
            "queues": copy_of(protocol.public_queues(episode.queues)),
            "_queues": self._all.copy(),
        }
        if draws is not None:
            info |= protocol.frame_info(draws, episode.queues)
            info |= {f"_{key}": self._all.copy() for key in protocol.info_keys}
        if self.mask_mode:
            observations = masking.with_masks(self.mask_mode, observations, info, episode.masks())
        return observations, info

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Each copy's result of a method, or its value of an attribute, as in `SyncVectorEnv`."""
        if name in ("reset", "step"):
            raise checks.refuse("name", name, f"call {name}() on the vector environment itself.")
        if name in self._own_attributes:
            return tuple(
                own(*args, **kwargs) if callable(own) else own for own in self._own_attributes[name]
            )
        if callable(getattr(self, name)):
            return tuple(copies.result_of_each(self, name, *args, **kwargs))
        return tuple(copies.attribute_of_each(self, name))

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """One value for all copies, or a list or tuple with one for each."""
        each = list(values) if isinstance(values, list | tuple) else [values] * self.num_envs
        if len(each) != self.num_envs:
            raise checks.refuse(name, values, f"give one value, or {self.num_envs}: one a copy.")
        if not self.is_shared(name):
            self._own_attributes[name] = each
        elif all(np.array_equal(value, each[0]) for value in each):
            setattr(self, name, each[0])
        else:
            raise checks.refuse(name, values, "all copies share it, so give one value.")

    def is_shared(self, name: str) -> bool:
        """Whether `name` is a setting or an attribute of the batch, which no copy has by itself."""
        return name in self._SETTINGS or name in dir(self)

    def render(self) -> Any:
        if self.render_mode in (None, "human"):
            return None
        if type(self._running) is Staggered:
            return self._running.render()
        return tuple(self._viewer.render(env) for env in range(self.num_envs))

    def close_extras(self, **kwargs: Any) -> None:
        if self._is_made:  # Gymnasium 1.2 also closes one whose settings were refused
            self._viewer.close()


def _autoreset_mode(value: Any) -> AutoresetMode:
    if isinstance(value, AutoresetMode):
        return value
    spellings = {text: mode for mode in AutoresetMode for text in (mode.value, mode.name.lower())}
    return spellings[checks.one_of("autoreset_mode", value, spellings)]


def _frame_limit(value: Any) -> float:
    if value in (None, -1, math.inf):
        return math.inf
    return checks.whole_number("max_episode_steps", value, 1, 2**62)

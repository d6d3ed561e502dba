"""The native vector environment."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from relay_env import checks
from relay_env.channels.stream import MAX_ENVS, check_size
from relay_env.episode import starting_queues
from relay_env.network import configure
from relay_env.numerics.arrays import Bools, Floats, Singles
from relay_env.rendering.viewer import RENDER_METADATA
from relay_env.simulator import Simulator

EPISODE_FRAMES = 1000


class RelayVectorEnv(Simulator, VectorEnv):
    """`num_envs` copies of `RelayEnv`, stepped by one compiled loop.

    It takes `RelayEnv`'s arguments, and also `max_episode_steps` (None or −1 for no limit) and
    `autoreset_mode`. No episode terminates, so all copies start and end together. One seed
    drives them all, and with one copy it gives the single environment's trajectory.
    """

    metadata = RENDER_METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(self, num_envs: int = 1, scenario: Any = None, **keywords: Any) -> None:
        self.num_envs = checks.whole_number("num_envs", num_envs, 1, MAX_ENVS)
        defaults = {
            "render_mode": None,
            "max_episode_steps": EPISODE_FRAMES,
            "autoreset_mode": AutoresetMode.NEXT_STEP,
        }
        network, options = configure(scenario, keywords, defaults)
        super().__init__(network, options["render_mode"])
        check_size(self.scenario, self.num_envs)
        limit = options["max_episode_steps"]
        self.max_episode_steps = (
            None
            if limit in (None, -1)
            else checks.whole_number("max_episode_steps", limit, 1, 2**62)
        )
        self._autoreset = _autoreset_mode(options["autoreset_mode"])
        self.metadata = self.metadata | {"autoreset_mode": self._autoreset}
        self.single_observation_space = network.observation_space()
        self.single_action_space = self.network.actions.space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._all = np.ones(self.num_envs, dtype=bool)

    @property
    def gains(self) -> Floats:
        """The true linear gains of the frames about to be played, (num_envs, 2M+1)."""
        return self._episode.gains.copy()

    @property
    def queues(self) -> Floats:
        return self.network.public_queues(self._episode.queues).copy()

    @property
    def resets_next(self) -> bool:
        """Whether the episode is over, so that the next step resets and ignores its actions."""
        return self._episode.frame == self.max_episode_steps

    def action_masks(self) -> Bools:
        return self._episode.masks()

    def reset(
        self, *, seed: int | list[int] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        if options and not np.all(options.get("reset_mask", True)):
            raise checks.refuse("reset_mask", options["reset_mask"], "all copies reset together.")
        queues = starting_queues(self.network, self.num_envs, options)
        if seed is not None and checks.is_list(seed):
            self.np_random = np.random.default_rng(seed)
        else:
            super().reset(seed=seed)  # type: ignore[arg-type]
        observations = self._start_episode(queues).observe()
        return observations, {"queues": self.queues, "_queues": self._all.copy()}

    def step(self, actions: Any) -> tuple[Singles, Floats, Bools, Bools, dict[str, Any]]:
        episode = self._episode
        terminated, truncated = np.zeros(self.num_envs, bool), np.zeros(self.num_envs, bool)
        if self.resets_next:
            if self._autoreset is AutoresetMode.DISABLED:
                raise gymnasium.error.ResetNeeded("The episode is over. Call reset().")
            observations, info = self.reset()
            return observations, np.zeros(self.num_envs), terminated, truncated, info

        choices = self.network.actions.to_choices(actions, (self.num_envs,))
        if self.render_mode is not None:
            self._viewer.record(episode, choices)
        protocol = self.network.protocol
        draws = episode.draws if protocol.info_keys else None
        observations, outcomes = episode.step(choices)
        info = {
            "ul_delivered": outcomes[1],
            "_ul_delivered": self._all.copy(),
            "dl_delivered": outcomes[2],
            "_dl_delivered": self._all.copy(),
            "queues": self.queues,
            "_queues": self._all.copy(),
        }
        if draws is not None:
            info |= protocol.frame_info(draws, episode.queues)
            info |= {f"_{key}": self._all.copy() for key in protocol.info_keys}
        if self.resets_next:
            truncated[:] = True
            if self._autoreset is AutoresetMode.SAME_STEP:
                final = {
                    "final_obs": np.fromiter(observations, dtype=object, count=self.num_envs),
                    "_final_obs": self._all.copy(),
                    "final_info": info,
                    "_final_info": self._all.copy(),
                }
                observations, info = self.reset()
                info |= final
        return observations, outcomes[0], terminated, truncated, info

    def render(self) -> Any:
        if self.render_mode in (None, "human"):
            return None
        return tuple(self._viewer.render(env) for env in range(self.num_envs))

    def close_extras(self, **kwargs: Any) -> None:
        self._viewer.close()


def _autoreset_mode(value: Any) -> AutoresetMode:
    if isinstance(value, AutoresetMode):
        return value
    spellings = {text: mode for mode in AutoresetMode for text in (mode.value, mode.name.lower())}
    return spellings[checks.one_of("autoreset_mode", value, spellings)]

"""The single environment."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from relay_env.network import Network
from relay_env.numerics.arrays import Bools, Floats, Singles
from relay_env.rendering.viewer import RENDER_METADATA, Picture
from relay_env.scenario.loading import ScenarioLike
from relay_env.simulation import frame_count, masking
from relay_env.simulation.arguments import configure
from relay_env.simulation.masking import Observation
from relay_env.simulation.reset_arguments import check_option_names, start_options, starting_queues
from relay_env.simulation.simulator import Simulator


class RelayEnv(Simulator, gymnasium.Env[Any, Any]):
    """Schedule M users, a buffer-aided relay and a base station, one frame a step.

    Users U1 … UM send uplink (UL) data to the base station (BS), and receive downlink (DL) data
    from it, directly or through the relay R. The relay stores bits in a UL and a DL buffer. The
    links fade from frame to frame, and the agent chooses who transmits. Rates and queue levels
    are in bits per symbol, which is the same as bit/s/Hz. Make one by its id::

        env = gymnasium.make("relay_env:RelayNODBA-v0", ul_buffer=20)
        observation, info = env.reset(seed=0)
        observation, reward, terminated, truncated, info = env.step(env.action_space.sample())

    Actions:
        Every action is legal: a sender slows down to what the buffer holds or has room for.
        T1, W6, Z1 and so on are the paper's transmission types; `action_name` spells out an action.

        ====================== =========================== ======================================
        Id                     Space                       Order
        ====================== =========================== ======================================
        `RelayODBA-v0`         `MultiDiscrete([2M+1] * 2)` UL, DL: M direct, M user–relay, R–BS
        `RelayNODBA-v0`        `Discrete(2M(M−1)+2)`       T1(m,l), T2(m,l), T3, T4
        `RelayRoundRobin-v0`   `Discrete(5)`               Z1, Z2, Z3 (BS first), Z3 (user), Z4
        `RelayTrafficODBA-v0`  `MultiDiscrete([2M+1, 3M])` As ODBA, with W6 for each user
        `RelayTrafficNODBA-v0` `Discrete(2M(M−1)+1+M)`     As NODBA, with T4 for each user
        `RelaySelection-v0`    `Discrete(2K)`              S-R1 … S-RK, R1-D … RK-D
        `RelayModel-v0`        `Discrete`                  The transmissions of your system model
        ====================== =========================== ======================================

    Observation:
        `decode_observation` turns it back into gains and queues. A system model has an entry for
        each of its links, buffers and variables, in that order. The others have these:

        =================== ===================================================================
        Entries             Meaning
        =================== ===================================================================
        2M+1                Standardised capacity of each link: U1–R … UM–R, U1–B … UM–B, R–B
        2 (round robin: 2M) UL and DL level over the buffer size; q / (q + 20) if infinite
        round robin: M      One-hot: whose turn it is
        traffic: 4M instead Each user's UL and DL bits at the relay, then at the user and the BS
        =================== ===================================================================

    Reward:
        The bits delivered in the frame (bit/s/Hz), less `delay_penalty` for each bit still queued.
        `info` has `ul_delivered`, `dl_delivered`, and the `queues` after the frame. The info of
        `reset` has the same keys.

        A system model's reward is less any `cost` too, and its `info` has `delivered` and `queues`.
        One with state adds `dropped`, `forbidden` (whether another transmission had to be played)
        and any `measures`.
        With traffic it is minus the queued bits and the penalty for drops, over the sum of the
        arrival rates. `info` then has `arrivals` and `dropped` too.

    Start and end:
        Buffers start empty, or at `reset(options={"queues": ...})`. An episode never terminates;
        Gymnasium's time limit truncates it. Settings are fixed once the environment is made.

    Args:
        scenario: A preset's name, a TOML file's path, a mapping, a `Scenario` or a `Network`.
        **keywords: Any field of `Scenario`, as in `ul_buffer=20`, or one of those below.

    Keyword Args:
        system_model: For `RelayModel-v0`, a `SystemModel`. Other keywords set its parameters.
        render_mode: "ansi", "rgb_array" or "human".
        flat_actions: True numbers ODBA's pairs of choices as one `Discrete`.
        masks: "info" adds `info["action_mask"]`. "dict" makes the observation a `Dict` of
            `observation` and `action_mask`.
        protocol: The id sets it.

    Raises:
        InputError: If a setting is unknown or has a bad value.
    """

    metadata = RENDER_METADATA
    _SETTINGS = Simulator._SETTINGS | {"max_episode_steps"}  # which the TimeLimit wrapper holds

    def __init__(self, scenario: ScenarioLike | Network = None, **keywords: Any) -> None:
        network, options = configure(scenario, keywords, {"render_mode": None, "masks": None})
        super().__init__(network, options["render_mode"], options["masks"])
        self.observation_space = masking.observation_space(network, self.mask_mode)
        self.action_space = network.actions.space()
        self._choices = np.zeros((1, self.network.protocol.slots), dtype=np.int64)
        self._delivery_keys = network.protocol.delivery_keys
        self._more_info = bool(network.protocol.info_keys or self.mask_mode)

    @property
    def gains(self) -> Floats:
        """The true linear gains of the next frame to play, for U1–R … UM–R, U1–B … UM–B, R–B."""
        return self._gains()[0]

    @property
    def mean_gains_db(self) -> Floats:
        """This episode's mean gain of each link in dB, after shadowing. It is for analysis."""
        return self._mean_gains_db()[0]

    @property
    def queues(self) -> Floats:
        """Queue levels in bits per symbol, as [UL, DL] at the relay.

        Round robin has such a row for each user. With traffic, each user's row goes on with its
        UL bits at the user and its DL bits at the BS.
        """
        return self._episode.first_queues.copy()

    def action_masks(self) -> Bools:
        """False for actions that move no bit, judged by the gains that the observation shows.

        In a model with state, it is False for the transmissions that are not allowed.
        """
        return self._episode.masks()[0]

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start an episode.

        Args:
            seed: Seeds the channels and any arrivals. None continues the current random stream.
            options: "queues" gives the starting levels in bits per symbol, shaped like `queues`.
                In a model with state, "state" gives starting levels and variables by name.

        Returns:
            The first observation, and an info with the same keys as that of `step`.

        Raises:
            InputError: If the levels are negative, or do not fit in the buffers.
        """
        check_option_names(options, start_options(self.network))
        queues = starting_queues(self.network, 1, options)
        super().reset(seed=seed)
        episode = self._start_episode(queues)
        info: dict[str, Any] = dict.fromkeys(self._delivery_keys, 0.0) | {"queues": self.queues}
        nothing = np.zeros_like(episode.draws[0]), [0.0] * self.network.protocol.outcomes
        return self._completed(episode.observe()[0], info, *nothing), info

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Play one frame.

        Args:
            action: A member of the action space.

        Returns:
            The next observation, the reward, False (terminated), False (truncated) and the info.
            The class's docstring describes them.

        Raises:
            InputError: If the action is not in the action space.
            ResetNeeded: Before the first reset.
        """
        episode = self._running or self._episode  # the slower `_episode` raises ResetNeeded
        choices = self.network.actions.to_single_choices(action, self._choices)
        if self.render_mode is not None:
            episode.remember(choices)
            self._viewer.show(episode)
        draws = episode.draws[0] if self._more_info else None
        observation, outcome = episode.step_one(choices)
        if frame_count.counter is not None:  # `frame_count.add`, without the cost of a call
            frame_count.counter[0] += 1
        queues = episode.first_queues.copy()
        if len(self._delivery_keys) == 1:
            info = {"delivered": outcome[1], "queues": queues}
        else:
            info = {"ul_delivered": outcome[1], "dl_delivered": outcome[2], "queues": queues}
        if draws is not None:
            observation = self._completed(observation, info, draws, outcome)
        return observation, outcome[0], False, False, info

    def _completed(
        self, observation: Singles, info: dict[str, Any], draws: Floats, outcome: Sequence[float]
    ) -> Observation:
        """Add the protocol's own keys to `info`, and the mask to it or to the observation."""
        episode = self._running
        info |= self.network.protocol.frame_info(draws, episode.queues[0], outcome)
        if self.mask_mode:
            return masking.with_masks(self.mask_mode, observation, info, episode.masks()[0])
        return observation

    def set_wrapper_attr(self, name: str, value: object, *, force: bool = True) -> bool:
        """Set an attribute for a wrapper that passes it down, and return whether it was set.

        A setting is always taken here, where assigning to it warns that it has no effect.
        Otherwise the outermost wrapper would store the value, and nobody would be told.

        Args:
            name: The attribute.
            value: Its new value.
            force: Whether to set it even if the environment has no such attribute yet.
        """
        return super().set_wrapper_attr(name, value, force=force or name in self._SETTINGS)

    def render(self) -> Picture | None:  # type: ignore[override]
        """The frame just played: text in the mode "ansi", RGB pixels in "rgb_array", else None."""
        return self._viewer.render(self._running, 0)

    def close(self) -> None:
        """Close the window, if there is one."""
        self._viewer.close()

"""The single environment."""

from typing import Any

import gymnasium
import numpy as np

from relay_env.network import configure
from relay_env.numerics.arrays import Bools, Floats, Singles
from relay_env.rendering.viewer import RENDER_METADATA
from relay_env.simulation import frame_count, masking
from relay_env.simulation.reset_arguments import check_option_names, starting_queues
from relay_env.simulation.simulator import Simulator


class RelayEnv(Simulator, gymnasium.Env[Any, Any]):
    """Schedule M users, a buffer-aided relay and a base station, one frame a step.

    ## Actions

    | Id | Space | Order |
    |---|---|---|
    | `RelayODBA-v0` | `MultiDiscrete([2M+1] * 2)` | UL, DL: M direct, M user–relay, relay–BS |
    | `RelayNODBA-v0` | `Discrete(2M(M−1)+2)` | T1(m,l), T2(m,l), T3, T4 |
    | `RelayRoundRobin-v0` | `Discrete(5)` | Z1, Z2, Z3 (BS first), Z3 (UE first), Z4 |
    | `RelayTrafficODBA-v0` | `MultiDiscrete([2M+1, 3M])` | As ODBA, with W6 for each user |
    | `RelayTrafficNODBA-v0` | `Discrete(2M(M−1)+1+M)` | As NODBA, with T4 for each user |

    Every action is legal: a sender slows down to what the buffer holds or has room for.

    ## Observation

    | Entries | Meaning |
    |---|---|
    | 2M+1 | Standardised capacity of each link: U1–R … UM–R, U1–B … UM–B, R–B |
    | 2 (round robin: 2M) | UL and DL level over the buffer size; q / (q + 20) if infinite |
    | round robin: M | One-hot: whose turn it is |
    | traffic: 4M instead | Each user's UL and DL bits at the relay, then at the user and the BS |

    `relay_env.decode_observation` turns it back into gains and queues.

    ## Reward

    The bits delivered in the frame (bit/s/Hz), less `delay_penalty` for each bit still queued.
    `info` has `ul_delivered`, `dl_delivered`, and the `queues` after the frame. The info of
    `reset` has the same keys.
    With traffic it is minus the queued bits and the penalty for drops, over the sum of the
    arrival rates. `info` then has `arrivals` and `dropped` too.

    ## Start and end

    Buffers start empty, or at `reset(options={"queues": ...})`. An episode never terminates;
    Gymnasium's time limit truncates it.

    ## Arguments

    `scenario` is a preset's name, a TOML file's path, a mapping or a `Scenario`. Keywords are
    any field of `Scenario`, `render_mode`, `flat_actions` (one `Discrete` for ODBA), `masks`
    and `protocol`, which the id sets. `masks="info"` adds `info["action_mask"]`, and
    `masks="dict"` makes the observation a `Dict` of `observation` and `action_mask`.
    """

    metadata = RENDER_METADATA
    _SETTINGS = Simulator._SETTINGS | {"max_episode_steps"}  # the time limit is a wrapper's

    def __init__(self, scenario: Any = None, **keywords: Any) -> None:
        network, options = configure(scenario, keywords, {"render_mode": None, "masks": None})
        super().__init__(network, options["render_mode"], options["masks"])
        self.observation_space = masking.observation_space(network, self.mask_mode)
        self.action_space = network.actions.space()
        self._choices = np.zeros((1, self.network.protocol.slots), dtype=np.int64)
        self._more_info = bool(network.protocol.info_keys or self.mask_mode)

    @property
    def gains(self) -> Floats:
        """The true linear gains of the frame about to be played, in Ω order."""
        return self._episode.gains[0].copy()

    @property
    def queues(self) -> Floats:
        """[UL, DL] in bits per symbol, with a row for each user in round robin or traffic."""
        return self._episode.first_queues.copy()

    def action_masks(self) -> Bools:
        """False for actions that move no bit, judged by the gains that the observation shows."""
        return self._episode.masks()[0]

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        check_option_names(options, ("queues",))
        queues = starting_queues(self.network, 1, options)
        super().reset(seed=seed)
        episode = self._start_episode(queues)
        info = {"ul_delivered": 0.0, "dl_delivered": 0.0, "queues": self.queues}
        return self._completed(episode.observe()[0], info, np.zeros_like(episode.draws[0])), info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        episode = self._running or self._episode
        choices = self.network.actions.to_single_choices(action, self._choices)
        if self.render_mode is not None:
            self._viewer.record(episode, choices)
        draws = episode.draws[0] if self._more_info else None
        observation, (reward, to_bs, to_users) = episode.step_one(choices)
        if frame_count.counter is not None:  # `frame_count.add`, without the cost of a call
            frame_count.counter[0] += 1
        queues = episode.first_queues.copy()
        info = {"ul_delivered": to_bs, "dl_delivered": to_users, "queues": queues}
        if draws is not None:
            observation = self._completed(observation, info, draws)
        return observation, reward, False, False, info

    def _completed(self, observation: Singles, info: dict[str, Any], draws: Floats) -> Any:
        """Add the protocol's own keys to `info`, and the mask to it or to the observation."""
        episode = self._running
        info |= self.network.protocol.frame_info(draws, episode.queues[0])
        if self.mask_mode:
            return masking.with_masks(self.mask_mode, observation, info, episode.masks()[0])
        return observation

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        """A setting is claimed here, and so objected to. A wrapper would keep it in silence."""
        return super().set_wrapper_attr(name, value, force=force or name in self._SETTINGS)

    def render(self) -> Any:
        return self._viewer.render(0)

    def close(self) -> None:
        self._viewer.close()

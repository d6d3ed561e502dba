"""Gymnasium environments for scheduling a two-way wireless network with a buffer-aided relay."""

import gymnasium

from relay_env.channels.base import Channel
from relay_env.channels.fading import jakes_correlation
from relay_env.checks import InputError
from relay_env.env import RelayEnv
from relay_env.models.definition import Continuous, Flow, SystemModel, Transmission
from relay_env.models.selection import RelaySelection
from relay_env.network import Network, decode_observation, network_of
from relay_env.protocols import PROTOCOLS
from relay_env.scenario.fields import Scenario
from relay_env.scenario.loading import PRESETS, load_scenario
from relay_env.shaping import ShapeReward, ShapeRewardVector
from relay_env.simulation.arguments import RegisteredLimit
from relay_env.vector import EPISODE_FRAMES, RelayVectorEnv

__version__ = "0.3.0"
__all__ = [
    "PRESETS",
    "Channel",
    "Continuous",
    "Flow",
    "InputError",
    "Network",
    "RelayEnv",
    "RelaySelection",
    "RelayVectorEnv",
    "Scenario",
    "ShapeReward",
    "ShapeRewardVector",
    "SystemModel",
    "Transmission",
    "decode_observation",
    "jakes_correlation",
    "load_scenario",
    "network_of",
]

for _protocol in PROTOCOLS.values():
    gymnasium.register(
        _protocol.env_id,
        entry_point="relay_env:RelayEnv",
        vector_entry_point="relay_env:RelayVectorEnv",
        max_episode_steps=RegisteredLimit(EPISODE_FRAMES),
        kwargs={"protocol": _protocol.name},
    )

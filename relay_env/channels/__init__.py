"""Channel models: where each frame's gains come from."""

from relay_env.channels.base import Channel
from relay_env.channels.custom import Checked
from relay_env.channels.fading import Fading, jakes_correlation
from relay_env.channels.replay import Replay
from relay_env.scenario import Scenario

__all__ = ["Channel", "channel_of", "jakes_correlation"]


def channel_of(scenario: Scenario) -> Channel:
    if scenario.channel is not None:
        return Checked(scenario.channel)
    if scenario.trace is not None:
        return Replay(scenario.trace, scenario.trace_rows)
    return Fading(scenario.correlation, scenario.rician_k)

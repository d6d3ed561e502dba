"""The channel model that a scenario names."""

from relay_env.channels.base import Channel
from relay_env.channels.custom import Checked
from relay_env.channels.fading import Fading
from relay_env.channels.replay import Replay
from relay_env.channels.settings import ChannelSettings


def channel_of(scenario: ChannelSettings) -> Channel:
    """The user's model if there is one, else the trace, else fading."""
    if scenario.channel is not None:
        return Checked(scenario.channel)
    if scenario.trace is not None:
        return Replay(scenario.trace, scenario.trace_rows)
    return Fading(scenario.correlation, scenario.rician_k)

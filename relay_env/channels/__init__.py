"""Channel models, and the stream of gains that an episode draws from one."""

from relay_env.channels.fading import FadingLaw
from relay_env.channels.fingerprint import Fingerprint, channel_changes, fingerprint_of
from relay_env.channels.selection import channel_of
from relay_env.channels.shadowing import shadowing_draws
from relay_env.channels.stream import MAX_GAINS_HELD, Stream

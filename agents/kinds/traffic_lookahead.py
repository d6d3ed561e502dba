"""The look-ahead for networks with traffic: the queues that each choice would leave."""

from typing import NamedTuple

import numpy as np

from relay_agents.informed.lookahead import Outlook
from relay_env import Network
from relay_env.frame import DL_RELAY, DL_SOURCE, UL_RELAY, UL_SOURCE, Decoded, Traffic, offer, send
from relay_env.numerics import Floats, Ints, Singles, inlined, kernel, log32

UNIT = 10.0  # frames of delay: scores in this unit are near 1
_HOP_FRAMES = 4.0  # a first guess at how many frames a bit waits for each hop
_CROWDING = 0.1  # extra frames of waiting per typical level in the same queue; this breaks ties
_LINEAR_SCALE = 10.0  # the linear features count in this many typical levels
_RANDOM_START = 4.0  # the mean starting level, in typical levels


class _Setup(NamedTuple):
    counts: Ints  # (slots,): how many choices each slot has
    queues: Ints  # (slots, 2 or 4): the queues of a user that each slot moves
    size: float  # bits per symbol: the typical level, half a packet or a frame's mean arrivals


class TrafficLookahead:
    """Predicts the queues after each choice, and guesses the delay that they will cause.

    ODBA's two slots move different queues, so each slot is valued by its own queues alone.
    """

    def __init__(self, network: Network) -> None:
        protocol = self._protocol = network.protocol
        self._network, scenario = network, network.scenario
        pairs = np.array([[UL_RELAY, UL_SOURCE], [DL_RELAY, DL_SOURCE]])
        uses = map(network.backlogged().protocol.buffers_of, range(protocol.slots))
        queues = np.array([pairs[buffers].ravel() for buffers in uses])
        size = max(scenario.packet_size / 2, float(scenario.arrivals.mean()))
        self._setup = _Setup(np.array(protocol.slot_choices), queues, size)
        self.feature_count = 2 * protocol.users * queues.shape[1]

    def __call__(self, observations: Singles) -> Outlook:
        seen, protocol = self._network.codec.decode(observations), self._protocol
        shape = (len(seen.gains), protocol.slots, protocol.choices)
        outlook = Outlook(
            np.empty(shape, dtype=np.int64),
            np.empty(shape, dtype=np.float32),
            np.empty((*shape, self.feature_count), dtype=np.float32),
        )
        _look(protocol, self._setup, seen, np.empty(protocol.queue_shape), outlook)
        return outlook

    def shaped_rewards(self, observations: Singles, rewards: Floats, info: dict) -> Floats:
        """The reward, less the noise from how many packets happened to arrive in this frame."""
        arrived = info["arrivals"].sum(axis=(1, 2)) / self._protocol.load
        return (rewards + (1 + 2 * _HOP_FRAMES) * (arrived - 1)) / UNIT

    def random_levels(self, rng: np.random.Generator, envs: int) -> Floats:
        """Exponential levels, cut to each user's share of the buffers."""
        protocol, queues = self._protocol, self._network.empty_queues(envs)
        levels = protocol.public_queues(queues)
        shares = np.array([protocol.ul_buffer, protocol.dl_buffer]) / protocol.users
        wanted = rng.exponential(_RANDOM_START * self._setup.size, levels.shape)
        levels[...] = np.minimum(wanted, [*shares, protocol.source_buffer, protocol.source_buffer])
        return queues


@kernel
def _look(protocol: Traffic, setup: _Setup, seen: Decoded, after: Floats, outlook: Outlook) -> None:
    """Fill in the outlook for a batch. `after` is working space for one set of queues."""
    for env in range(len(seen.gains)):
        for slot in range(len(setup.counts)):
            for rank in range(outlook.choices.shape[2]):
                choice = outlook.choices[env, slot, rank] = min(rank, setup.counts[slot] - 1)
                for user in range(len(after)):
                    for queue in range(after.shape[1]):
                        after[user, queue] = seen.queues[env, user, queue]
                rates = offer(protocol, seen.gains[env], 0, slot, choice)
                send(protocol, rates, 0, slot, choice, after)
                features = outlook.features[env, slot, rank]
                cost = _describe(after, setup.queues[slot], setup.size, features)
                outlook.guesses[env, slot, rank] = -cost / protocol.load / UNIT


@inlined
def _describe(after: Floats, queues: Ints, size: float, features: Singles) -> float:
    """Fill in each level and its logarithm. Returns the guessed bit-frames of waiting to come."""
    cost, column = 0.0, 0
    for user in range(len(after)):
        for queue in queues:
            level, hops = after[user, queue], 2 if queue >= UL_SOURCE else 1
            features[column] = level / size / _LINEAR_SCALE
            features[column + 1] = log32(1 + level / size)
            cost += level * (_HOP_FRAMES * hops + _CROWDING * level / size)
            column += 2
    return cost

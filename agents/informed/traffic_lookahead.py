"""What each choice would leave in the queues, from the observation and the rate formulas."""

from typing import Any, NamedTuple

import numpy as np

from relay_env import Network
from relay_env.frame import DL_RELAY, DL_SOURCE, UL_RELAY, UL_SOURCE, Decoded, Traffic, offer, send
from relay_env.numerics import Floats, Ints, Singles, inlined, kernel, log32

UNIT = 10.0  # frames of delay: scores in this unit are near 1
_HOP_FRAMES = 4.0  # a first guess at how long a bit waits for each hop
_CROWDING = 0.1  # and at how much longer for each bit beside it, which breaks the ties
_LINEAR_SCALE = 10.0  # packets or bits, whichever is more
_RANDOM_START = 4.0  # the mean starting level, in the same measure


class TrafficOutlook(NamedTuple):
    choices: Ints  # (batch, slots, candidates); a shorter slot repeats its last choice
    guesses: Singles  # (batch, slots, candidates): a fixed first guess at each one's value
    features: Singles  # (batch, slots, candidates, features): of the levels after it


class _Setup(NamedTuple):
    counts: Ints  # (slots,): how many choices each has
    queues: Ints  # (slots, 2 or 4): the queues of a user that each slot moves
    size: float  # bits per symbol: a typical small level


class TrafficLookahead:
    """ODBA's slots move different queues, so each is valued by its own alone."""

    def __init__(self, network: Network) -> None:
        protocol = self._protocol = network.protocol
        self._network, scenario = network, network.scenario
        pairs = np.array([[UL_RELAY, UL_SOURCE], [DL_RELAY, DL_SOURCE]])
        uses = map(network.backlogged().protocol.buffers_of, range(protocol.slots))
        queues = np.array([pairs[buffers].ravel() for buffers in uses])
        size = max(scenario.packet_size / 2, float(scenario.arrivals.mean()))
        self._setup = _Setup(np.array(protocol.slot_choices), queues, size)
        self.feature_count = 2 * protocol.users * queues.shape[1]

    def __call__(self, observations: Singles) -> TrafficOutlook:
        seen, protocol = self._network.codec.decode(observations), self._protocol
        shape = (len(seen.gains), protocol.slots, protocol.choices)
        outlook = TrafficOutlook(
            np.empty(shape, dtype=np.int64),
            np.empty(shape, dtype=np.float32),
            np.empty((*shape, self.feature_count), dtype=np.float32),
        )
        _look(protocol, self._setup, seen, np.empty(protocol.queue_shape), outlook)
        return outlook

    def shaped_rewards(
        self, observations: Singles, rewards: Floats, info: dict[str, Any]
    ) -> Floats:
        """The reward, with a control variate for the packets that happened to arrive."""
        arrived = info["arrivals"].sum(axis=(1, 2)) / self._protocol.load
        return (rewards + (1 + 2 * _HOP_FRAMES) * (arrived - 1)) / UNIT

    def random_levels(self, rng: np.random.Generator, envs: int) -> Floats:
        protocol, queues = self._protocol, self._network.empty_queues(envs)
        levels = protocol.public_queues(queues)
        shares = np.array([protocol.ul_buffer, protocol.dl_buffer]) / protocol.users
        wanted = rng.exponential(_RANDOM_START * self._setup.size, levels.shape)
        levels[...] = np.minimum(wanted, [*shares, protocol.source_buffer, protocol.source_buffer])
        return queues


@kernel
def _look(
    protocol: Traffic, setup: _Setup, seen: Decoded, after: Floats, outlook: TrafficOutlook
) -> None:
    for env in range(len(seen.gains)):
        for slot in range(len(setup.counts)):
            for rank in range(outlook.choices.shape[2]):
                choice = outlook.choices[env, slot, rank] = min(rank, setup.counts[slot] - 1)
                for user in range(len(after)):
                    for queue in range(after.shape[1]):
                        after[user, queue] = seen.queues[env, user, queue]
                send(
                    protocol,
                    offer(protocol, seen.gains[env], 0, slot, choice),
                    0,
                    slot,
                    choice,
                    after,
                )
                cost = _describe(
                    after, setup.queues[slot], setup.size, outlook.features[env, slot, rank]
                )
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

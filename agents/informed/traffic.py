"""The look-ahead for networks with traffic: the queues that each choice would leave."""

from typing import NamedTuple

import numpy as np

from relay_agents.informed.changes import Outlook, add_change
from relay_env import Network
from relay_env.frame import (
    DL_RELAY,
    DL_SOURCE,
    UL_RELAY,
    UL_SOURCE,
    Decoded,
    Traffic,
    flow_users,
    offer,
    send,
)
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
    per_size: float  # 1 / size, since dividing is slow


class TrafficLookahead:
    """Predicts the queues after each choice, and guesses the delay that they will cause.

    ODBA's two slots move different queues, so each slot is valued by its own queues alone.
    """

    typical_reward = 3.0  # frames of delay, whatever the unit of the rates

    def __init__(self, network: Network) -> None:
        protocol = self._protocol = network.protocol_as(Traffic)
        self._network, scenario = network, network.scenario
        pairs = np.array([[UL_RELAY, UL_SOURCE], [DL_RELAY, DL_SOURCE]])
        uses = map(network.backlogged().flows.buffers_of, range(protocol.slots))
        queues = np.array([pairs[buffers].ravel() for buffers in uses])
        size = max(scenario.packet_size / 2, float(scenario.arrivals.mean()))
        self._setup = _Setup(np.array(protocol.slot_choices), queues, size, 1 / size)
        self.feature_count = 2 * protocol.users * queues.shape[1]

    def __call__(self, observations: Singles) -> Outlook:
        seen, protocol = self._network.codec.decode(observations), self._protocol
        shape = (len(seen.gains), protocol.slots, protocol.choices)
        outlook = Outlook.empty(shape, self.feature_count)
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
    end, width = 0, setup.queues.shape[1]
    for env in range(len(seen.gains)):
        levels = seen.queues[env]
        for user in range(len(after)):
            for queue in range(after.shape[1]):
                after[user, queue] = levels[user, queue]
        for slot in range(len(setup.counts)):
            before, cost_before = outlook.before[env, slot], 0.0
            for user in range(len(after)):
                for place, queue in enumerate(setup.queues[slot]):
                    linear, logarithm, cost = _describe(levels[user, queue], queue, setup.per_size)
                    column = 2 * (user * width + place)
                    before[column], before[column + 1] = linear, logarithm
                    cost_before += cost
            for rank in range(outlook.choices.shape[2]):
                choice = outlook.choices[env, slot, rank] = min(rank, setup.counts[slot] - 1)
                rates = offer(protocol, seen.gains[env], 0, slot, choice)
                is_forwarded = send(protocol, rates, 0, slot, choice, after).ul_out > 0
                up, down = flow_users(protocol, slot, choice)
                outlook.spans[env, slot, rank, 0], cost = end, cost_before
                for user in range(len(after)):
                    if is_forwarded or user == up or user == down:  # noqa: SIM109
                        own = setup, slot, user
                        end, rise = _note_changes(own, levels, after, before, outlook, end)
                        cost += rise
                outlook.spans[env, slot, rank, 1] = end
                outlook.guesses[env, slot, rank] = -cost / protocol.load / UNIT


@inlined
def _note_changes(
    own: tuple[_Setup, int, int],
    levels: Floats,
    after: Floats,
    before: Singles,
    outlook: Outlook,
    end: int,
) -> tuple[int, float]:
    """List how one user's features change in a slot, and put that user's `after` back to `levels`.

    Returns the new length of the outlook's lists, and the rise in the guessed waiting.
    """
    (setup, slot, user), rise = own, 0.0
    for place, queue in enumerate(setup.queues[slot]):
        old, new = levels[user, queue], after[user, queue]
        if new != old:
            linear, logarithm, cost = _describe(new, queue, setup.per_size)
            column = 2 * (user * setup.queues.shape[1] + place)
            end = add_change(outlook, end, column, linear - before[column])
            end = add_change(outlook, end, column + 1, logarithm - before[column + 1])
            rise += cost - _waiting(old, queue, setup.per_size)
            after[user, queue] = old
    return end, rise


@inlined
def _describe(level: float, queue: int, per_size: float) -> tuple[float, np.float32, float]:
    """A queue's two features, which are its level and its logarithm, and its `_waiting`."""
    typical = level * per_size
    return typical * (1 / _LINEAR_SCALE), log32(1 + typical), _waiting(level, queue, per_size)


@inlined
def _waiting(level: float, queue: int, per_size: float) -> float:
    """A first guess at the bit-frames of waiting that the bits in a queue have ahead of them."""
    return level * (_HOP_FRAMES * (2 if queue >= UL_SOURCE else 1) + _CROWDING * level * per_size)

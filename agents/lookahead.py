"""What each choice would do in this frame, from the observation and the rate formulas alone."""

import math
from typing import NamedTuple

import numpy as np

from relay_env import Network
from relay_env.arrays import Floats, Ints, Singles
from relay_env.buffers import delivered, settle
from relay_env.jit import inlined, kernel
from relay_env.protocols.base import Protocol, offer, shortlist

_REACH = 40.0  # units: levels far beyond it all look alike to an agent


class Scale(NamedTuple):
    unit: float  # bits per symbol: about one frame's rate, so that scores are near 1 everywhere
    reach: float  # bits per symbol


class Outlook(NamedTuple):
    choices: Ints  # (batch, slots, candidates)
    gains: Singles  # (batch, slots, candidates): each one's shaped reward
    features: Singles  # (batch, slots, candidates, features): of the levels after it
    waiting: Singles  # (batch, turns or 0, features): of other users' levels in round robin
    turns: Ints  # (batch,)


class Lookahead:
    """The shaped reward of a frame is

        (delivered − penalty + φ(next levels) − φ(levels) − luck) / unit.

    φ counts a stored bit as half delivered, so a feed pays at once. Luck is the best score
    that this frame's channel offers at that price. Neither changes which policy is best: φ
    telescopes, and luck does not depend on actions.
    """

    def __init__(self, network: Network, degree: int = 1, every_choice: bool = False) -> None:
        protocol = self._protocol = network.protocol
        self._codec, self._degree = network.codec, degree
        self._candidates = protocol.choices if every_choice else protocol.shortlist_size
        self._modes = protocol.choice_modes()
        self._uses = np.array(protocol.slot_buffers)
        # With stale gains the predicted flows are off, so they become features to correct.
        corrections = 6 + len(protocol.modes) if network.scenario.csi_delay else 0
        self.feature_count = (degree + 1) * (degree + 2) // 2 + corrections
        means = np.tile(network.scenario.mean_gains, (protocol.turns, 1))
        unit = max(float(self._luck(means, np.arange(protocol.turns)).mean()), 1e-30)
        penalty = protocol.delay_penalty * protocol.turns
        self.scale = Scale(unit, unit * min(_REACH, 1 + 1 / math.sqrt(penalty or 1e-9)))

    def __call__(self, observations: Singles) -> Outlook:
        gains, queues, turns = self._codec.decode(observations)
        protocol = self._protocol
        shape = (len(gains), protocol.slots, self._candidates)
        waiting = protocol.turns if protocol.private_buffers else 0
        outlook = Outlook(
            np.empty(shape, dtype=np.int64),
            np.empty(shape, dtype=np.float32),
            np.zeros((*shape, self.feature_count), dtype=np.float32),
            np.zeros((len(gains), waiting, self.feature_count), dtype=np.float32),
            turns,
        )
        room = np.empty((2, self._degree + 1))
        _look(protocol, self.scale, self._modes, self._uses, gains, queues, room, outlook)
        luck = self._luck(gains, turns) / self.scale.unit / protocol.slots
        outlook.gains[...] -= luck[:, None, None]
        return outlook

    def shaped_rewards(self, observations: Singles, bits: Floats, next_queues: Floats) -> Floats:
        """For the frames that began at `observations` and delivered `bits`."""
        gains, queues, turns = self._codec.decode(observations)
        rewards = bits - self._luck(gains, turns)
        _add_shaping(
            self._protocol, self.scale, turns, queues, next_queues.reshape(queues.shape), rewards
        )
        return rewards / self.scale.unit

    def random_levels(self, rng: np.random.Generator, envs: int) -> Floats:
        """(envs, turns, 2), spread evenly over what the features can tell apart."""
        sizes = np.array([self._protocol.ul_buffer, self._protocol.dl_buffer])
        shares = rng.random((envs, self._protocol.turns, 2)) * np.tanh(sizes / self.scale.reach)
        return np.minimum(self.scale.reach * np.arctanh(shares), sizes)

    def _luck(self, gains: Floats, turns: Ints) -> Floats:
        luck, room = np.zeros(len(gains)), np.empty(self._protocol.shortlist_size, dtype=np.int64)
        _add_luck(self._protocol, self._protocol.slots, gains, turns, room, luck)
        return luck


@inlined
def _squash(level: float, reach: float) -> float:
    """Nearly `level` itself while it is small, and never above `reach`."""
    return reach * math.tanh(level / reach)


@inlined
def _shaping(protocol: Protocol, scale: Scale, turns: int, before: float, after: float) -> float:
    # A level stands until its owner's next turn, so its whole penalty is charged now.
    stored = _squash(after, scale.reach) - _squash(before, scale.reach) if after != before else 0.0
    return stored / 2 - protocol.delay_penalty * turns * after


@inlined
def _legendre(level: float, size: float, scale: Scale, out: Floats) -> float:
    """Fill `out` with Legendre polynomials of the level. Returns the buffer's span in units."""
    span = _squash(size, scale.reach)
    out[:] = 0.0
    out[0] = 1.0
    if span:
        x = out[1] = 2 * _squash(level, scale.reach) / span - 1
        for n in range(1, len(out) - 1):
            out[n + 1] = ((2 * n + 1) * x * out[n] - n * out[n - 1]) / (n + 1)
    return span / scale.unit


@inlined
def _products(polynomials: Floats, span: float, out: Singles) -> int:
    """Scaled so that a weight of 1 moves the price of a bit by about 1, whatever the order."""
    out[0], column = 1.0, 1
    for order in range(1, polynomials.shape[1]):
        weight = span / (order * (order + 1))
        for ul_order in range(order + 1):
            out[column] = weight * polynomials[0, ul_order] * polynomials[1, order - ul_order]
            column += 1
    return column


@kernel
def _look(
    protocol: Protocol,
    scale: Scale,
    modes: Ints,
    uses: np.ndarray,
    gains: Floats,
    queues: Floats,
    room: Floats,
    outlook: Outlook,
) -> None:
    turns = queues.shape[1]
    for env in range(len(gains)):
        turn = outlook.turns[env]
        for slot in range(len(modes)):
            ul_size = protocol.ul_buffer if uses[slot, 0] else 0.0
            dl_size = protocol.dl_buffer if uses[slot, 1] else 0.0
            ul, dl = queues[env, turn, 0] * uses[slot, 0], queues[env, turn, 1] * uses[slot, 1]
            choices = outlook.choices[env, slot]
            if len(choices) == modes.shape[1]:
                for choice in range(len(choices)):
                    choices[choice] = choice
            else:
                shortlist(protocol, gains[env], slot, False, choices)
            ul_span = dl_span = 0.0
            last_ul = last_dl = -1.0
            for rank in range(len(choices)):
                rates = offer(protocol, gains[env], turn, slot, choices[rank])
                sent, next_ul, next_dl = settle(protocol, rates, ul, dl)
                up, down = delivered(sent)
                gain = up + down + _shaping(protocol, scale, turns, ul, next_ul)
                gain += _shaping(protocol, scale, turns, dl, next_dl)
                outlook.gains[env, slot, rank] = gain / scale.unit
                if next_ul != last_ul:
                    ul_span, last_ul = _legendre(next_ul, ul_size, scale, room[0]), next_ul
                if next_dl != last_dl:
                    dl_span, last_dl = _legendre(next_dl, dl_size, scale, room[1]), next_dl
                features = outlook.features[env, slot, rank]
                column = _products(room, max(ul_span, dl_span), features)
                if column < len(features):
                    for flow in range(6):
                        features[column + flow] = sent[flow] / scale.unit
                    features[column + 6 + modes[slot, choices[rank]]] = 1.0
        for other in range(outlook.waiting.shape[1]):
            if other != turn:
                ul_span = _legendre(queues[env, other, 0], protocol.ul_buffer, scale, room[0])
                dl_span = _legendre(queues[env, other, 1], protocol.dl_buffer, scale, room[1])
                _products(room, max(ul_span, dl_span), outlook.waiting[env, other])


@kernel
def _add_luck(
    protocol: Protocol, slots: int, gains: Floats, turns: Ints, room: Ints, luck: Floats
) -> None:
    for env in range(len(gains)):
        for slot in range(slots):
            shortlist(protocol, gains[env], slot, False, room)
            best = 0.0
            for choice in room:
                rates = offer(protocol, gains[env], turns[env], slot, choice)
                relayed = min(rates[2], protocol.ul_buffer) + min(rates[3], protocol.ul_buffer)
                relayed += min(rates[4], protocol.dl_buffer) + min(rates[5], protocol.dl_buffer)
                best = max(best, rates[0] + rates[1] + relayed / 2)
            luck[env] += best


@kernel
def _add_shaping(
    protocol: Protocol, scale: Scale, turns: Ints, queues: Floats, after: Floats, rewards: Floats
) -> None:
    for env in range(len(rewards)):
        for buffer in range(2):
            levels = queues[env, turns[env], buffer], after[env, turns[env], buffer]
            rewards[env] += _shaping(protocol, scale, queues.shape[1], levels[0], levels[1])

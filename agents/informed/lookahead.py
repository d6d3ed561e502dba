"""What each choice would do in this frame, from the observation and the rate formulas alone."""

import math
from typing import Any, NamedTuple

import numpy as np

from relay_env import Network
from relay_env.frame import Backlogged, Decoded, Rates, delivered, offer, settle, shortlist
from relay_env.numerics import Bools, Floats, Ints, Singles, inlined, kernel

_FLOWS = len(Rates._fields)
_NO_PRICES = np.zeros(2)  # the shortlist is the same at any prices from 0 to 1
_REACH = 40.0  # units: levels far beyond it all look alike to an agent


class Scale(NamedTuple):
    unit: float  # bits per symbol: about one frame's rate, so that scores are near 1 everywhere
    reach: float  # bits per symbol


class _Setup(NamedTuple):
    """What is fixed for one look-ahead."""

    scale: Scale
    modes: Ints  # (slots, choices)
    uses: Bools  # (slots, 2): the buffers of each slot
    every_choice: bool  # or only the shortlist


class Outlook(NamedTuple):
    choices: Ints  # (batch, slots, candidates)
    gains: Singles  # (batch, slots, candidates): each one's shaped reward
    features: Singles  # (batch, slots, candidates, features): of the levels after it
    waiting: Singles  # (batch, turns or 0, features): of other users' levels in round robin
    turns: Ints  # (batch,)


class Lookahead:
    """The shaped reward of a frame is

        (delivered − penalty + φ(next levels) − φ(levels) − control variate) / unit.

    φ counts a stored bit as half delivered, so a feed pays at once. The control variate is
    the best score that this frame's channel offers at that price. Neither changes which policy
    is best: φ telescopes, and the control variate does not depend on actions.
    """

    def __init__(self, network: Network, degree: int = 1, every_choice: bool = False) -> None:
        protocol = self._protocol = network.protocol
        self._codec, self._degree = network.codec, degree
        every_choice = every_choice or protocol.shortlist_size == protocol.choices
        self._candidates = protocol.choices if every_choice else protocol.shortlist_size
        # With stale gains the predicted flows are off, so they become features to correct.
        corrections = _FLOWS + len(protocol.modes) if network.scenario.csi_delay else 0
        self.feature_count = (degree + 1) * (degree + 2) // 2 + corrections
        means = np.tile(network.scenario.mean_gains, (protocol.turns, 1))
        unit = max(float(self._control_variates(means, np.arange(protocol.turns)).mean()), 1e-30)
        penalty = protocol.delay_penalty * protocol.turns
        self.scale = Scale(unit, unit * min(_REACH, 1 + 1 / math.sqrt(penalty or 1e-9)))
        uses = np.array([protocol.buffers_of(slot) for slot in range(protocol.slots)])
        self._setup = _Setup(self.scale, protocol.choice_modes(), uses, every_choice)

    def __call__(self, observations: Singles) -> Outlook:
        gains, _, turns = seen = self._codec.decode(observations)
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
        _look(protocol, self._setup, seen, np.empty((2, self._degree + 1)), outlook)
        return outlook

    def shaped_rewards(
        self, observations: Singles, rewards: Floats, info: dict[str, Any]
    ) -> Floats:
        """For the step that began at `observations`."""
        bits, next_queues = info["ul_delivered"] + info["dl_delivered"], info["queues"]
        seen = self._codec.decode(observations)
        rewards = bits - self._control_variates(seen.gains, seen.turn)
        _add_shaping(
            self._protocol, self.scale, seen, next_queues.reshape(seen.queues.shape), rewards
        )
        return rewards / self.scale.unit

    def random_levels(self, rng: np.random.Generator, envs: int) -> Floats:
        """(envs, turns, 2), spread evenly over what the features can tell apart."""
        sizes = np.array([self._protocol.ul_buffer, self._protocol.dl_buffer])
        shares = rng.random((envs, self._protocol.turns, 2)) * np.tanh(sizes / self.scale.reach)
        return np.minimum(self.scale.reach * np.arctanh(shares), sizes)

    def _control_variates(self, gains: Floats, turns: Ints) -> Floats:
        best = np.zeros((len(gains), self._protocol.slots))
        candidates = np.empty(self._protocol.shortlist_size, dtype=np.int64)
        _best_offers(self._protocol, gains, turns, candidates, best)
        return best.sum(axis=1)


@inlined
def _squash(level: float, reach: float) -> float:
    """Nearly `level` itself while it is small, and never above `reach`."""
    return reach * math.tanh(level / reach)


@inlined
def _shaping(protocol: Backlogged, scale: Scale, turns: int, before: float, after: float) -> float:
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


@inlined
def _at_half_price(protocol: Backlogged, rates: Rates) -> float:
    relayed = min(rates.ul_in, protocol.ul_buffer) + min(rates.ul_out, protocol.ul_buffer)
    relayed += min(rates.dl_in, protocol.dl_buffer) + min(rates.dl_out, protocol.dl_buffer)
    return rates.ul_direct + rates.dl_direct + relayed / 2


@kernel
def _look(
    protocol: Backlogged, setup: _Setup, seen: Decoded, polynomials: Floats, outlook: Outlook
) -> None:
    scale, slots = setup.scale, len(setup.modes)
    for env in range(len(seen.gains)):
        control_variate = 0.0
        for slot in range(slots):
            control_variate += _look_at_slot(
                protocol, setup, seen, (env, slot), polynomials, outlook
            )
        for slot in range(slots):
            for rank in range(outlook.gains.shape[2]):
                outlook.gains[env, slot, rank] -= control_variate / scale.unit / slots
        for other in range(outlook.waiting.shape[1]):
            if other != seen.turn[env]:
                ul, dl = seen.queues[env, other, 0], seen.queues[env, other, 1]
                ul_span = _legendre(ul, protocol.ul_buffer, scale, polynomials[0])
                dl_span = _legendre(dl, protocol.dl_buffer, scale, polynomials[1])
                _products(polynomials, max(ul_span, dl_span), outlook.waiting[env, other])


@inlined
def _look_at_slot(
    protocol: Backlogged,
    setup: _Setup,
    seen: Decoded,
    env_and_slot: tuple[int, int],
    polynomials: Floats,
    outlook: Outlook,
) -> float:
    """Fill in one slot of the outlook, and return its part of the control variate."""
    (env, slot), scale, turns = env_and_slot, setup.scale, seen.queues.shape[1]
    gains, turn, choices = seen.gains[env], seen.turn[env], outlook.choices[env, slot]
    ul, ul_size = (
        (seen.queues[env, turn, 0], protocol.ul_buffer) if setup.uses[slot, 0] else (0.0, 0.0)
    )
    dl, dl_size = (
        (seen.queues[env, turn, 1], protocol.dl_buffer) if setup.uses[slot, 1] else (0.0, 0.0)
    )
    if setup.every_choice:
        for choice in range(len(choices)):
            choices[choice] = choice
    else:
        shortlist(protocol, gains, slot, _NO_PRICES, choices)
    best = ul_span = dl_span = 0.0
    last_ul = last_dl = -1.0
    for rank in range(len(choices)):
        rates = offer(protocol, gains, turn, slot, choices[rank])
        best = max(best, _at_half_price(protocol, rates))
        sent, next_ul, next_dl = settle(protocol, rates, ul, dl)
        up, down = delivered(sent)
        gain = up + down + _shaping(protocol, scale, turns, ul, next_ul)
        gain += _shaping(protocol, scale, turns, dl, next_dl)
        outlook.gains[env, slot, rank] = gain / scale.unit
        if next_ul != last_ul:
            ul_span, last_ul = _legendre(next_ul, ul_size, scale, polynomials[0]), next_ul
        if next_dl != last_dl:
            dl_span, last_dl = _legendre(next_dl, dl_size, scale, polynomials[1]), next_dl
        features = outlook.features[env, slot, rank]
        column = _products(polynomials, max(ul_span, dl_span), features)
        if column < len(features):
            # Stored weights rely on this order.
            flows = sent.ul_direct, sent.dl_direct, sent.ul_in, sent.ul_out, sent.dl_in, sent.dl_out
            for flow in range(_FLOWS):
                features[column + flow] = flows[flow] / scale.unit
            features[column + _FLOWS + setup.modes[slot, choices[rank]]] = 1.0
    return best


@kernel
def _best_offers(
    protocol: Backlogged, gains: Floats, turns: Ints, candidates: Ints, best: Floats
) -> None:
    for env in range(len(gains)):
        for slot in range(best.shape[1]):
            shortlist(protocol, gains[env], slot, _NO_PRICES, candidates)
            for choice in candidates:
                rates = offer(protocol, gains[env], turns[env], slot, choice)
                best[env, slot] = max(best[env, slot], _at_half_price(protocol, rates))


@kernel
def _add_shaping(
    protocol: Backlogged, scale: Scale, seen: Decoded, after: Floats, rewards: Floats
) -> None:
    for env in range(len(rewards)):
        for buffer in range(2):
            levels = seen.queues[env, seen.turn[env], buffer], after[env, seen.turn[env], buffer]
            rewards[env] += _shaping(protocol, scale, after.shape[1], levels[0], levels[1])

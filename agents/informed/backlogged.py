"""The look-ahead for backlogged networks: each choice's shaped reward and the levels after it."""

from typing import NamedTuple

import numpy as np

from relay_agents.informed.lookahead import FlowLookahead, Scale, squash
from relay_env import Network
from relay_env.frame import Backlogged, Decoded, Rates, delivered, offer, settle, shortlist
from relay_env.numerics import Bools, Floats, Ints, Singles, inlined, kernel

_FLOWS = len(Rates._fields)
_NO_PRICES = np.zeros(2)  # any prices from 0 to 1 give the same shortlist


class _Setup(NamedTuple):
    """What is fixed for one look-ahead."""

    scale: Scale
    modes: Ints  # (slots, choices)
    uses: Bools  # (slots, 2): whether each slot uses the uplink and the downlink buffer
    every_choice: bool  # if False, the candidates are only the protocol's shortlist


class BackloggedOutlook(NamedTuple):
    """What `LinearScorer` reads."""

    choices: Ints  # (batch, slots, candidates)
    rewards: Singles  # (batch, slots, candidates): each candidate's shaped reward
    features: Singles  # (batch, slots, candidates, features) of the levels after each candidate
    waiting: Singles  # (batch, turns or 0, features) of the other users' levels, in round robin
    turns: Ints  # (batch,)


class BackloggedLookahead(FlowLookahead):
    """Predicts each candidate's shaped reward, and polynomials of the levels that it leaves.

    The shaped reward of a frame is

        (delivered − penalty + φ(next levels) − φ(levels) − control variate) / unit.

    The potential φ counts a stored bit as half delivered, so a transmission into a buffer is
    rewarded at once. The control variate is the most that any choice could earn on this frame's
    channel at that price, and subtracting it removes much of the fading's noise. Neither term
    changes which policy is best: the changes in φ cancel over time, and the control variate does
    not depend on the actions.
    """

    _protocol: Backlogged

    def __init__(self, network: Network, degree: int = 1, every_choice: bool = False) -> None:
        protocol, self._degree = network.protocol_as(Backlogged), degree
        every_choice = every_choice or protocol.shortlist_size == protocol.choices
        self._candidates = protocol.choices if every_choice else protocol.shortlist_size
        # With delayed CSI the predicted flows are biased. The flows and the mode then become
        # features too, so that the learner can correct for the bias.
        corrections = _FLOWS + len(protocol.modes) if network.scenario.csi_delay else 0
        self.feature_count = (degree + 1) * (degree + 2) // 2 + corrections
        means = np.tile(network.scenario.mean_gains, (protocol.turns, 1))
        unit = float(_control_variates(protocol, means, np.arange(protocol.turns)).mean())
        super().__init__(network, max(unit, 1e-30))
        uses = np.array([protocol.buffers_of(slot) for slot in range(protocol.slots)])
        self._setup = _Setup(self._scale, protocol.choice_modes(), uses, every_choice)

    def __call__(self, observations: Singles) -> BackloggedOutlook:
        gains, _, turns = seen = self._codec.decode(observations)
        protocol = self._protocol
        shape = (len(gains), protocol.slots, self._candidates)
        waiting = protocol.turns if protocol.private_buffers else 0
        outlook = BackloggedOutlook(
            np.empty(shape, dtype=np.int64),
            np.empty(shape, dtype=np.float32),
            np.zeros((*shape, self.feature_count), dtype=np.float32),
            np.zeros((len(gains), waiting, self.feature_count), dtype=np.float32),
            turns,
        )
        _look(protocol, self._setup, seen, np.empty((2, self._degree + 1)), outlook)
        return outlook

    def shaped_rewards(self, observations: Singles, rewards: Floats, info: dict) -> Floats:
        """The shaped rewards of the step that began at `observations`."""
        protocol, (gains, queues, turns) = self._protocol, self._codec.decode(observations)
        own = np.arange(len(turns)), turns
        after = info["queues"].reshape(queues.shape)[own]
        bits = info["ul_delivered"] + info["dl_delivered"] + self.credit(queues[own], after)
        penalty = protocol.delay_penalty * protocol.turns * after.sum(axis=1)  # as in `_shaping`
        return (bits - penalty - _control_variates(protocol, gains, turns)) / self._scale.unit


def _control_variates(protocol: Backlogged, gains: Floats, turns: Ints) -> Floats:
    best = np.zeros((len(gains), protocol.slots))
    _best_offers(protocol, gains, turns, np.empty(protocol.shortlist_size, np.int64), best)
    return best.sum(axis=1)


@inlined
def _shaping(protocol: Backlogged, scale: Scale, turns: int, before: float, after: float) -> float:
    """One buffer's part of the shaped reward: the change in φ, less the delay penalty."""
    # A level cannot change until its user's next turn, so the penalty up to then is charged now.
    stored = squash(after, scale.reach) - squash(before, scale.reach) if after != before else 0.0
    return stored / 2 - protocol.delay_penalty * turns * after


@inlined
def _legendre(level: float, size: float, scale: Scale, out: Floats) -> float:
    """Fill `out` with Legendre polynomials of the level. Returns the squashed size, in units."""
    span = squash(size, scale.reach)
    out[:] = 0.0
    out[0] = 1.0
    if span:
        x = out[1] = 2 * squash(level, scale.reach) / span - 1
        for n in range(1, len(out) - 1):
            out[n + 1] = ((2 * n + 1) * x * out[n] - n * out[n - 1]) / (n + 1)
    return span / scale.unit


@inlined
def _products(polynomials: Floats, span: float, out: Singles) -> int:
    """Fill `out` with products of the two buffers' polynomials, and return how many there are.

    Each is scaled so that a weight of 1 moves the price of a bit by about 1, whatever its order.
    """
    out[0], column = 1.0, 1
    for order in range(1, polynomials.shape[1]):
        weight = span / (order * (order + 1))
        for ul_order in range(order + 1):
            out[column] = weight * polynomials[0, ul_order] * polynomials[1, order - ul_order]
            column += 1
    return column


@inlined
def _at_half_price(protocol: Backlogged, rates: Rates) -> float:
    """The worth of these rates if a bit counts half on entering a buffer and half on leaving."""
    relayed = min(rates.ul_in, protocol.ul_buffer) + min(rates.ul_out, protocol.ul_buffer)
    relayed += min(rates.dl_in, protocol.dl_buffer) + min(rates.dl_out, protocol.dl_buffer)
    return rates.ul_direct + rates.dl_direct + relayed / 2


@kernel
def _look(
    protocol: Backlogged,
    setup: _Setup,
    seen: Decoded,
    polynomials: Floats,
    outlook: BackloggedOutlook,
) -> None:
    """Fill in the outlook for a batch. `polynomials` is working space."""
    scale, slots = setup.scale, len(setup.modes)
    for env in range(len(seen.gains)):
        control_variate = 0.0
        for slot in range(slots):
            place = env, slot
            control_variate += _look_at_slot(protocol, setup, seen, place, polynomials, outlook)
        for slot in range(slots):
            for rank in range(outlook.rewards.shape[2]):
                outlook.rewards[env, slot, rank] -= control_variate / scale.unit / slots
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
    outlook: BackloggedOutlook,
) -> float:
    """Fill in one slot of the outlook, and return its part of the control variate."""
    (env, slot), scale, turns = env_and_slot, setup.scale, seen.queues.shape[1]
    gains, turn, choices = seen.gains[env], seen.turn[env], outlook.choices[env, slot]
    ul = ul_size = dl = dl_size = 0.0  # a buffer that this slot does not use is left out
    if setup.uses[slot, 0]:
        ul, ul_size = seen.queues[env, turn, 0], protocol.ul_buffer
    if setup.uses[slot, 1]:
        dl, dl_size = seen.queues[env, turn, 1], protocol.dl_buffer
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
        reward = up + down + _shaping(protocol, scale, turns, ul, next_ul)
        reward += _shaping(protocol, scale, turns, dl, next_dl)
        outlook.rewards[env, slot, rank] = reward / scale.unit
        if next_ul != last_ul:
            ul_span, last_ul = _legendre(next_ul, ul_size, scale, polynomials[0]), next_ul
        if next_dl != last_dl:
            dl_span, last_dl = _legendre(next_dl, dl_size, scale, polynomials[1]), next_dl
        features = outlook.features[env, slot, rank]
        column = _products(polynomials, max(ul_span, dl_span), features)
        if column < len(features):
            # These features are for delayed CSI. Stored weights rely on their order.
            flows = sent.ul_direct, sent.dl_direct, sent.ul_in, sent.ul_out, sent.dl_in, sent.dl_out
            for flow in range(_FLOWS):
                features[column + flow] = flows[flow] / scale.unit
            features[column + _FLOWS + setup.modes[slot, choices[rank]]] = 1.0
    return best


@kernel
def _best_offers(
    protocol: Backlogged, gains: Floats, turns: Ints, candidates: Ints, best: Floats
) -> None:
    """Fill `best` (envs, slots) with the most that any choice is worth `_at_half_price`."""
    for env in range(len(gains)):
        for slot in range(best.shape[1]):
            shortlist(protocol, gains[env], slot, _NO_PRICES, candidates)
            for choice in candidates:
                rates = offer(protocol, gains[env], turns[env], slot, choice)
                best[env, slot] = max(best[env, slot], _at_half_price(protocol, rates))

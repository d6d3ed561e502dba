"""The largest factor on the arrival rates that a network can carry, with unlimited buffers.

The method is column generation. A policy is summed up by the mean rate that it offers each user on
each hop. A linear program finds the mix of the policies so far that carries the largest factor,
which is a lower bound. Its dual gives a price for each user's hop. The rule that is greedy at those
prices is the next policy, and its mean score is an upper bound. The search stops when the two
bounds agree to `_TOLERANCE`.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from relay_baselines.sampling.draws import power_of_two, sample_gains
from relay_baselines.sampling.intervals import half_width
from relay_baselines.sampling.memo import per_network
from relay_baselines.sampling.offers import take_best
from relay_env import InputError, Network
from relay_env.frame import Rates, Traffic
from relay_env.network import EnvLike
from relay_env.numerics import Floats, Ints
from relay_env.simulation.wrapping import bare_network

_RATES = len(Rates._fields)
_UL_DIRECT, _UL_IN, _UL_OUT, _DL_IN, _DL_OUT, _DL_DIRECT = range(_RATES)
_OFFERS_HELD = 2**19  # choices × frames
_FRAMES = (2**7, 2**15)  # fewest and most
_TOLERANCE = 2e-4  # relative, between the two bounds
_MOST_POLICIES = 300
# The program's prices swing from round to round, so the best prices so far get this weight.
_STEADYING = 0.8
_FRESH_SAMPLES = 8
_PIECES = 16  # of a sample, so that the table of all six hops stays small


@dataclasses.dataclass(frozen=True)
class Headroom:
    """How much more traffic a network could carry.

    Attributes:
        factor: The largest factor on all arrival rates that some policy can carry, with unlimited
            buffers. Below 1, no policy keeps the queues short.
        error: The half-width of a 95% interval for the sample of frames, plus the gap that the
            search left.
    """

    factor: float
    error: float


class _Slot(NamedTuple):
    """One slot's offers. A choice has at most one uplink and one downlink rate."""

    rates: Floats  # (frames, choices, 2)
    places: Ints  # (choices, 2): where each lies in a flattened table (users, hops)


def headroom(env: EnvLike) -> Headroom:
    """Find the largest factor on the arrival rates that a network with traffic can carry.

    Buffers are taken to be unlimited, and the CSI to be on time.

    Args:
        env: A relay environment (single or vector, wrapped or not), or a `Network`.

    Returns:
        The factor and its error.

    Raises:
        InputError: If the network has no traffic.
    """
    network = bare_network(env)
    if not isinstance(network.protocol, Traffic):
        raise InputError(f"Headroom needs traffic, and {network.protocol.title} is backlogged.")
    return _headroom(network.one_frame())


@per_network
def _headroom(network: Network) -> Headroom:
    frames = power_of_two(_OFFERS_HELD / sum(network.protocol.slot_choices), *_FRAMES)
    protocol, arrivals = network.protocol_as(Traffic), network.scenario.arrivals

    def offers(batch: int) -> list[_Slot]:
        return slot_offers(protocol, sample_gains(network.scenario, frames, batch))

    prices, reached, unbeaten = best_prices(offers(0), arrivals)
    fresh = np.array([_price_rule(offers(1 + n), prices)[0] for n in range(_FRESH_SAMPLES)])
    return Headroom(float(fresh.mean()), half_width(fresh) + max(unbeaten - reached, 0.0))


def best_prices(offers: list[_Slot], arrivals: Floats) -> tuple[Floats, float, float]:
    """The best prices (users, hops), then a lower and an upper bound on the factor."""
    best = np.tile([1, 0.5, 0.5, 0.5, 0.5, 1], (len(arrivals), 1)) / arrivals.sum()
    unbeaten, means = _price_rule(offers, best)
    policies, reached, scale = [means], 0.0, unbeaten or 1.0
    while len(policies) < _MOST_POLICIES and unbeaten - reached > _TOLERANCE * unbeaten:
        # Scaled to about 1, since the solver's tolerances are absolute.
        unit = arrivals.sum()
        reached, duals = _best_mix(np.array(policies) / (scale * unit), arrivals / unit)
        reached, duals = reached * scale, duals / unit
        for steadying in (_STEADYING, 0.0):
            prices = steadying * best + (1 - steadying) * duals
            score, means = _price_rule(offers, prices)
            if score < unbeaten:
                best, unbeaten = prices, score
            policies.append(means)
            if np.vdot(duals, means) > reached * (1 + _TOLERANCE / 2):  # it improves the mix
                break
    return best, reached, unbeaten


def _best_mix(policies: Floats, arrivals: Floats) -> tuple[float, Floats]:
    """The largest factor that a mix of these policies carries, and the dual prices (users, hops).

    The variables are each policy's share of time, each user's relayed UL and DL flow, and the
    factor.
    """
    users, count = len(arrivals), len(policies)
    each, none = sparse.eye_array(users), sparse.csr_array((users, users))
    relayed = {  # how a limit on each rate bears on the relayed UL and DL flows, and the factor
        _UL_DIRECT: (-each, none, arrivals[:, :1]),
        _UL_IN: (each, none, np.zeros((users, 1))),
        _DL_IN: (none, each, np.zeros((users, 1))),
        _DL_OUT: (none, each, np.zeros((users, 1))),
        _DL_DIRECT: (none, -each, arrivals[:, 1:]),
    }
    rows = [[-policies[:, :, rate].T, *blocks] for rate, blocks in relayed.items()]
    pooled = -policies[:, :, _UL_OUT].sum(axis=1)[None]  # all users' UL bits leave together
    rows.append([pooled, np.ones((1, users)), np.zeros((1, users)), np.zeros((1, 1))])
    limits = sparse.block_array([[sparse.csr_array(block) for block in row] for row in rows])
    shares = np.r_[np.ones(count), np.zeros(2 * users + 1)][None]
    objective = np.r_[np.zeros(count + 2 * users), -1]
    solved = optimize.linprog(objective, limits, np.zeros(limits.shape[0]), shares, [1])
    duals = np.empty((users, _RATES))
    duals[:, list(relayed)] = -solved.ineqlin.marginals[:-1].reshape(-1, users).T
    duals[:, _UL_OUT] = -solved.ineqlin.marginals[-1]
    return -solved.fun, duals


def _price_rule(offers: list[_Slot], prices: Floats) -> tuple[float, Floats]:
    """The mean score of the rule that is greedy at these prices, and its rates (users, hops)."""
    means = np.zeros(prices.shape)
    for rates, places in offers:
        np.add.at(means.reshape(-1), places, take_best(rates, prices.flat[places])[1] / len(rates))
    return float(np.vdot(prices, means)), means


def slot_offers(protocol: Traffic, gains: Floats) -> list[_Slot]:
    """What every choice of each slot offers at these gains."""
    slots = []
    for slot, count in enumerate(protocol.slot_choices):
        rates, hops = np.empty((len(gains), count, 2)), np.zeros((count, 2), dtype=np.int64)
        for frames in np.array_split(np.arange(len(gains)), min(len(gains), _PIECES)):
            by_hop = list(protocol.choice_rates(gains[frames], 0, slot).values())
            by_way = np.reshape(by_hop, (2, _RATES // 2, len(frames), count))  # UL, then DL
            rates[frames] = by_way.sum(axis=1).transpose(1, 2, 0)
            hops = np.maximum(hops, by_way.sum(axis=2).argmax(axis=1).T)
        users = np.array([protocol.choice_users(0, slot, choice) for choice in range(count)])
        slots.append(_Slot(rates, users * _RATES + hops + [_UL_DIRECT, _DL_IN]))
    return slots

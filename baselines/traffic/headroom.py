"""The largest factor on the arrival rates that a network can carry, with unlimited buffers.

Any policy gives each user a mean offer of each rate. A linear program finds the best mix of the
policies so far, and the flows that it carries. Its dual prices each queue, and the price rule at
those prices is the next policy. The mix carries a factor that can be reached, and the price rule's
mean score is one that cannot be beaten, so the search stops when the two meet.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from relay_baselines.sampling.draws import power_of_two, sample_gains
from relay_baselines.sampling.intervals import half_width
from relay_baselines.sampling.memo import per_network
from relay_env import InputError, Network
from relay_env.frame import (
    DL_DIRECT,
    DL_IN,
    DL_OUT,
    UL_DIRECT,
    UL_IN,
    UL_OUT,
    Rates,
    Traffic,
    flow_users,
    offer,
)
from relay_env.numerics import Floats, Ints, kernel
from relay_env.wrapping import bare_network

_RATES = len(Rates._fields)
_OFFERS_HELD = 2**19  # choices × frames
_FRAMES = (2**7, 2**15)  # fewest and most
_TOLERANCE = 2e-4  # relative, between the two sides
_MOST_POLICIES = 300
_STEADYING = 0.8  # the weight of the best prices so far in the next, since the program's own swing
_FRESH_SAMPLES = 8


@dataclasses.dataclass(frozen=True)
class Headroom:
    """Below 1, no policy keeps the queues short."""

    factor: float
    error: float  # a 95% interval for the sample of frames, plus what the search left open


class _Offers(NamedTuple):
    """A choice has at most one uplink and one downlink rate."""

    rates: Floats  # (frames, choices of all slots, 2)
    columns: Ints  # (choices, 2): the place of each in a table (users, rates), made flat
    slot_ends: Ints


def headroom(env: Any) -> Headroom:
    """For an environment or a `Network` with traffic. It takes the CSI to be on time."""
    network = bare_network(env)
    if not network.protocol.has_traffic:
        raise InputError(f"Headroom needs traffic, and {network.protocol.title} is backlogged.")
    return _headroom(network.replace(ul_buffer=0, dl_buffer=0, correlation=0, csi_delay=0))


@per_network
def _headroom(network: Network) -> Headroom:
    frames = power_of_two(_OFFERS_HELD / sum(network.protocol.slot_choices), *_FRAMES)
    arrivals = network.scenario.arrivals

    def offers(batch: int) -> _Offers:
        return _offers(network.protocol, sample_gains(network.scenario, frames, batch))

    prices, reached, unbeaten = best_prices(offers(0), arrivals)
    fresh = np.array([_price_rule(offers(1 + n), prices)[0] for n in range(_FRESH_SAMPLES)])
    return Headroom(float(fresh.mean()), half_width(fresh) + max(unbeaten - reached, 0.0))


def headroom_on(network: Network, gains: Floats) -> float:
    """On these frames alone."""
    return best_prices(_offers(network.protocol, gains), network.scenario.arrivals)[2]


def best_prices(offers: _Offers, arrivals: Floats) -> tuple[Floats, float, float]:
    """The price of each rate (users, rates), a factor that is reached, and one that is unbeaten."""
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
    """The variables are each policy's share, each user's relayed flow each way, and the factor."""
    from scipy import optimize, sparse  # slow to import, and only traffic needs them

    users, count = len(arrivals), len(policies)
    each, none = sparse.eye_array(users), sparse.csr_array((users, users))
    relayed = {  # how a limit on each rate bears on the relayed UL and DL flows, and the factor
        UL_DIRECT: (-each, none, arrivals[:, :1]),
        UL_IN: (each, none, np.zeros((users, 1))),
        DL_IN: (none, each, np.zeros((users, 1))),
        DL_OUT: (none, each, np.zeros((users, 1))),
        DL_DIRECT: (none, -each, arrivals[:, 1:]),
    }
    rows = [[-policies[:, :, rate].T, *blocks] for rate, blocks in relayed.items()]
    pooled = -policies[:, :, UL_OUT].sum(axis=1)[
        None
    ]  # all users' UL bits leave the relay together
    rows.append([pooled, np.ones((1, users)), np.zeros((1, users)), np.zeros((1, 1))])
    limits = sparse.block_array([[sparse.csr_array(block) for block in row] for row in rows])
    shares = np.r_[np.ones(count), np.zeros(2 * users + 1)][None]
    objective = np.r_[np.zeros(count + 2 * users), -1]
    solved = optimize.linprog(objective, limits, np.zeros(limits.shape[0]), shares, [1])
    duals = np.empty((users, _RATES))
    duals[:, list(relayed)] = -solved.ineqlin.marginals[:-1].reshape(-1, users).T
    duals[:, UL_OUT] = -solved.ineqlin.marginals[-1]
    return -solved.fun, duals


def _price_rule(offers: _Offers, prices: Floats) -> tuple[float, Floats]:
    """Its mean score, and each user's mean offer of each rate."""
    means = np.zeros(prices.shape)
    _add_best_offers(offers, prices.ravel()[offers.columns], means.reshape(-1))
    means /= len(offers.rates)
    return float(np.vdot(prices, means)), means


def _offers(protocol: Traffic, gains: Floats) -> _Offers:
    ends = np.cumsum(protocol.slot_choices)
    offers = _Offers(np.zeros((len(gains), ends[-1], 2)), np.zeros((ends[-1], 2), np.int64), ends)
    _fill(protocol, gains, offers)
    return offers


@kernel
def _fill(protocol: Traffic, gains: Floats, out: _Offers) -> None:
    for frame in range(len(gains)):
        first = 0
        for slot in range(len(out.slot_ends)):
            for place in range(first, out.slot_ends[slot]):
                rates = offer(protocol, gains[frame], 0, slot, place - first)
                users = flow_users(protocol, slot, place - first)
                for rate in range(_RATES):
                    if rates[rate]:
                        way = int(rate >= DL_IN)
                        out.rates[frame, place, way] = rates[rate]
                        out.columns[place, way] = users[way] * _RATES + rate
            first = out.slot_ends[slot]


@kernel
def _add_best_offers(offers: _Offers, weights: Floats, totals: Floats) -> None:
    for frame in range(len(offers.rates)):
        rates, first = offers.rates[frame], 0
        for end in offers.slot_ends:
            best, chosen = -1.0, first
            for place in range(first, end):
                score = weights[place, 0] * rates[place, 0] + weights[place, 1] * rates[place, 1]
                chosen += (place - chosen) * (
                    score > best
                )  # no branch: the winner is unpredictable
                best = max(best, score)
            for way in range(2):
                totals[offers.columns[chosen, way]] += rates[chosen, way]
            first = end

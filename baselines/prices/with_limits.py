"""The ceiling and the prices of a flow-only model that has worths, losses or limits."""

from typing import NamedTuple

import numpy as np

from relay_baselines.markov.iteration import first_best
from relay_baselines.markov.mixing import Column, Mixer, Mixture, Unkeepable
from relay_baselines.prices.terms import Terms
from relay_baselines.sampling.draws import power_of_two
from relay_baselines.sampling.intervals import half_width
from relay_baselines.sampling.memo import per_network
from relay_baselines.sampling.weighted import weighted_frames
from relay_env import InputError, Network
from relay_env.frame import DESTINATION, ORIGIN, SOURCE, TARGET
from relay_env.models import Amount, StateProtocol
from relay_env.numerics import Floats

_NUMBERS_HELD, _FRAMES = 2**20, (2**11, 2**17)  # in the sample; fewest and most
_FRESH_SAMPLES = 4
_TOLERANCE, _FEW_TERMS = 1e-6, 8  # With more terms, it is a hundred times looser.


class Ceiling(NamedTuple):
    """The best mean reward if no buffer were ever empty or full, and senders could hold back."""

    rate: float
    error: float
    terms: Terms
    mixture: Mixture  # Each column's policy is its weights on the terms.

    @property
    def prices(self) -> Floats:
        return self.mixture.multipliers[len(self.terms.limits) :]


def why_no_prices(network: Network) -> str | None:
    """Why a model with state has no ceiling and no price policy, or None if it has them."""
    protocol = network.protocol
    if not isinstance(protocol, StateProtocol) or protocol.layout.is_flow_only:
        return None
    return (
        f"{protocol.title} has no ceiling and no price policy. Those need a model that delivers "
        "bits, and whose whole state is buffers that only its flows touch."
    )


def ceiling_of(network: Network) -> Ceiling:
    """Raises InputError if the model has none, or if its limits cannot be kept."""
    if reason := why_no_prices(network):
        raise InputError(reason)
    return _ceiling(network.one_frame())


@per_network
def _ceiling(network: Network) -> Ceiling:
    protocol = network.protocol_as(StateProtocol)
    # Without buffers that bind there are no levels to limit. Leaving a limit out keeps it a bound.
    limits = tuple(
        each for each in protocol.layout.limits if each.name not in protocol.buffer_names
    )
    terms = Terms.of(protocol, limits, np.ones(len(protocol.sizes), dtype=bool))
    tolerance = _TOLERANCE * (1 if len(terms.bounds) <= _FEW_TERMS else 100)
    frames = _Frames(network, terms, 0)
    try:
        mixture = Mixer(frames.respond, terms.units, tolerance).best(terms.bounds)
    except Unkeepable as nearest:
        raise terms.refusal(protocol.title, nearest) from None
    weights, rate = np.r_[1, -mixture.multipliers], mixture.reward + mixture.gap
    fresh = (_Frames(network, terms, batch) for batch in range(1, 1 + _FRESH_SAMPLES))
    means = [frames.respond(weights).means, *(each.respond(weights).means for each in fresh)]
    duals = np.array(means) @ weights
    error = abs(duals.mean() - duals[0]) + half_width(duals) + mixture.gap
    return Ceiling(rate, float(error), terms, mixture)


class _Frames:
    """A sample of frames, in which each flow moves all that it is offered, or is held back."""

    def __init__(self, network: Network, terms: Terms, batch: int) -> None:
        protocol = network.protocol_as(StateProtocol)
        count = power_of_two(_NUMBERS_HELD / protocol.numbers_per_frame, *_FRAMES)
        gains, weights = weighted_frames(network, count, batch)
        offers = protocol.runner.offers(gains)
        self._weights, self._rates = weights / weights.sum(), offers.rates
        self._forbidden = np.where(offers.allowed, 0, -np.inf)
        self._by_choice = offers.amounts @ terms.on_amounts.T  # (frames, choices, terms)
        sources, targets = protocol.routes[..., SOURCE], protocol.routes[..., TARGET]
        self._worths = offers.worths * (targets == DESTINATION)
        self._is_direct = (sources == ORIGIN) & (targets == DESTINATION)
        # (choices, flows, terms): what a bit of each flow adds to each term, but for its worth.
        drains = np.c_[terms.on_drain, np.zeros((len(terms.units), 2))].T
        named = np.c_[terms.on_amounts[:, Amount.MEASURES :], np.zeros(len(terms.units))].T
        self._by_bit = drains[sources] - drains[targets] + named[offers.measures]

    def respond(self, weights: Floats) -> Column:
        gains = weights[0] * self._worths + self._by_bit @ weights
        sent = self._rates * ((gains > 0) | self._is_direct)
        scores = np.einsum("fck,fck->fc", sent, gains) + self._by_choice @ weights
        taken = np.arange(len(scores)), first_best(scores + self._forbidden, 0.0)[1]
        bits = sent[taken] * self._weights[:, None]
        means = self._weights @ self._by_choice[taken]
        means += np.einsum("fk,fkt->t", bits, self._by_bit[taken[1]])
        means[0] += np.vdot(bits, self._worths[taken])
        return Column(means, weights)

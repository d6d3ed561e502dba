"""Features of the gains, for a value function that depends on them.

The inputs are the rates that the best few choices of each transmission type offer. A feature is
ramp(w · rates + b), with random weights w and b, and ramp(x) = x + √(1 + x²). So the features are
like a hidden layer that is never trained. Their number does not grow with the users.
"""

import math
from typing import NamedTuple

import numpy as np

from relay_baselines.memory.transitions import Transitions
from relay_baselines.sampling.offers import Offers, flow_worths, offers_of, shortlists
from relay_env import Network
from relay_env.frame import FlowProtocol, shortlist, write_offers
from relay_env.numerics import Floats, Ints, Singles, inlined, kernel

_KEPT = 2  # how many of the best choices of each transmission type are described
_KEPT_IF_LATE = 3  # with late CSI the planner picks among these alone
_RUNNER_UP = 0.5  # scales the weights of every choice that is not the best of its type
_SHARPNESS = 3.0  # the standard deviation of w · rates over the sample
_ONE = np.float32(1)


class Basis(NamedTuple):
    """What turns one frame's gains into features, in one subproblem."""

    forecast: Floats  # (2, links): a and b in the forecast, true gain ≈ a + b × seen gain
    modes: Ints  # (listed,): the transmission type at each place of the shortlist
    routes: Ints  # (listed, flows, 2)
    worths: Floats  # (listed, flows): a bit's worth at prices of ½, for ranking the choices
    kept_modes: Ints  # (kept,): the type of each choice that the features describe
    layer: Singles  # (kept × flows + 1, features): weights, then biases


class Scratch(NamedTuple):
    """What `describe` works out for one frame."""

    gains: Floats  # (1, links): the forecast of the true gains
    prices: Floats  # (buffers,): zeros, for the shortlist
    listed: Ints  # (listed, 1): the shortlist
    offers: Floats  # (listed, flows, 1)
    scores: Floats  # (listed,)
    kept: Ints  # (kept,): places in the shortlist
    features: Singles

    @classmethod
    def for_basis(cls, protocol: FlowProtocol, basis: Basis) -> "Scratch":
        return cls(
            np.empty((1, protocol.links)),
            np.zeros_like(protocol.buffer_sizes),
            np.empty((len(basis.modes), 1), dtype=np.int64),
            np.empty((*basis.worths.shape, 1)),
            np.empty(len(basis.modes)),
            np.empty_like(basis.kept_modes),
            np.empty_like(basis.layer[0]),
        )


class Described(NamedTuple):
    """What `describe_all` works out for many frames."""

    features: Singles  # (frames, features)
    offers: Offers  # of the whole shortlist, at the forecast gains
    choices: Ints  # (frames, kept)


def make_basis(
    network: Network, subproblem: int, sample: Transitions, count: int, rng: np.random.Generator
) -> Basis:
    """A basis of `count` features, each scaled to the sample. The first is constant."""
    protocol, slot = network.flows, subproblem % network.protocol.slots
    modes = protocol.choice_modes()[slot, shortlists(protocol, sample.seen[:1], slot)[0]]
    routes = protocol.routes[modes]
    worths = flow_worths(routes, np.full_like(protocol.buffer_sizes, 0.5))
    types, counts = np.unique(modes, return_counts=True)
    most_kept = _KEPT_IF_LATE if network.scenario.csi_delay else _KEPT
    kept_modes = types.repeat(counts.clip(max=most_kept))
    blank = np.zeros((len(kept_modes) * worths.shape[1] + 1, 1), dtype=np.float32)
    basis = Basis(_forecast(sample), modes, routes, worths, kept_modes, blank)

    choices = describe_all(protocol, basis, subproblem, sample.seen).choices
    forecast = basis.forecast[0] + basis.forecast[1] * sample.seen
    inputs = offers_of(protocol, forecast, subproblem, choices).rates.reshape(len(choices), -1)
    is_best = np.r_[True, np.diff(kept_modes) > 0].repeat(worths.shape[1])
    weights = rng.standard_normal((inputs.shape[1], count))
    weights[~is_best] *= _RUNNER_UP
    projected = inputs @ weights
    spread = projected.std(axis=0)
    scale = _SHARPNESS / np.where(spread > 1e-9 * np.abs(inputs).max(), spread, np.inf)
    weights *= scale
    # Each ramp bends at a frame of the sample, so that none is straight over all of them.
    biases = -scale * projected[rng.integers(len(inputs), size=count), np.arange(count)]
    weights[:, 0] = biases[0] = 0
    return basis._replace(layer=np.vstack([weights, biases]).astype(np.float32))


def describe_all(protocol: FlowProtocol, basis: Basis, subproblem: int, seen: Floats) -> Described:
    """`describe` for the gains (frames, links) that a policy sees."""
    described = Described(
        np.empty((len(seen), basis.layer.shape[1]), dtype=np.float32),
        Offers(np.empty((len(seen), *basis.worths.shape)), basis.routes),
        np.empty((len(seen), len(basis.kept_modes)), dtype=np.int64),
    )
    scratch, place = Scratch.for_basis(protocol, basis), divmod(subproblem, protocol.slots)
    _describe_all(protocol, basis, np.ascontiguousarray(seen), place, scratch, described)
    return described


def _forecast(sample: Transitions) -> Floats:
    """Regress each link's true gain on the gain that is seen. Returns intercepts and slopes."""
    seen, true = sample.seen, sample.true
    if np.array_equal(seen, true):
        return np.array([np.zeros(seen.shape[1]), np.ones(seen.shape[1])])
    means = seen.mean(axis=0) + 1e-300  # gains over their means, so that squares do not underflow
    seen, true = seen / means - 1, true / means - 1
    slopes = ((seen * true).mean(axis=0) / (seen.var(axis=0) + 1e-12)).clip(0, 1)
    return np.array([(1 - slopes) * means, slopes])


@inlined
def describe(
    protocol: FlowProtocol, basis: Basis, seen: Floats, place: tuple[int, int], out: Scratch
) -> None:
    """Fill `out` for one frame. `place` is the turn and the slot."""
    (turn, slot), gains, offers = place, out.gains[0], out.offers[:, :, 0]
    for link in range(len(gains)):
        gains[link] = basis.forecast[0, link] + basis.forecast[1, link] * seen[link]
    shortlist(protocol, gains, slot, out.prices, out.listed[:, 0])
    write_offers(protocol, out.gains, turn, slot, out.listed, out.offers)
    listed, flows = offers.shape
    for rank in range(listed):
        out.scores[rank] = 0
        for flow in range(flows):
            out.scores[rank] += offers[rank, flow] * basis.worths[rank, flow]
    features, biases = out.features, basis.layer[-1]
    for feature in range(len(features)):
        features[feature] = biases[feature]
    for number in range(len(out.kept)):
        best, best_score = 0, -math.inf
        for rank in range(listed):
            if basis.modes[rank] == basis.kept_modes[number] and out.scores[rank] > best_score:
                best, best_score = rank, out.scores[rank]
        out.kept[number], out.scores[best] = best, -math.inf  # so that it is not kept twice
        for flow in range(flows):
            rate, weights = np.float32(offers[best, flow]), basis.layer[number * flows + flow]
            if rate:
                for feature in range(len(features)):
                    features[feature] += rate * weights[feature]
    for feature in range(len(features)):  # a smooth ramp
        features[feature] += math.sqrt(_ONE + features[feature] * features[feature])


@kernel
def _describe_all(
    protocol: FlowProtocol,
    basis: Basis,
    seen: Floats,
    place: tuple[int, int],
    scratch: Scratch,
    out: Described,
) -> None:
    for frame in range(len(seen)):
        describe(protocol, basis, seen[frame], place, scratch)
        features = out.features[frame]
        for feature in range(len(features)):
            features[feature] = scratch.features[feature]
        for rank in range(len(basis.worths)):
            for flow in range(basis.worths.shape[1]):
                out.offers.rates[frame, rank, flow] = scratch.offers[rank, flow, 0]
        for number in range(len(scratch.kept)):
            out.choices[frame, number] = scratch.listed[scratch.kept[number], 0]

"""Features of the gains, for a value function that depends on them.

They are smooth random ridges of the rates that the best few choices of each type offer. So they
suit any protocol, and their number does not grow with the users.
"""

import math
from typing import NamedTuple

import numpy as np

from relay_baselines.memory.transitions import Transitions
from relay_baselines.sampling.offers import DIRECT, offers_of, write_offer
from relay_env import Network
from relay_env.frame import DL_OUT, Backlogged, offer, shortlist
from relay_env.numerics import Floats, Ints, Singles, inlined, kernel

_KEPT = 2  # choices of each transmission type
_KEPT_IF_LATE = 3  # with late CSI the planner picks among these alone
_RUNNER_UP = 0.5  # the weight of a lesser choice's rates beside the best one's
_SHARPNESS = 3.0  # of a ridge, over one standard deviation of its input
_COLUMNS = DL_OUT + 1  # of a table of offers
_ONE = np.float32(1)


class Basis(NamedTuple):
    forecast: Floats  # (2, links): a true gain's intercept and slope on the gain that is seen
    kept_modes: Ints  # (kept,): the transmission type of each choice that is described
    modes: Ints  # (choices,): the type of each of the slot's choices
    ridges: Singles  # (kept × rates + 1, features): weights, then biases


class Scratch(NamedTuple):
    """What `describe` works out for one frame."""

    gains: Floats  # (links,), forecast
    listed: Ints  # the shortlist
    offers: Floats  # (listed, rates)
    scores: Floats  # (listed,)
    kept: Ints  # (kept,): places in the shortlist
    features: Singles

    @classmethod
    def for_basis(cls, protocol: Backlogged, kept: int, features: int) -> "Scratch":
        listed = protocol.shortlist_size
        return cls(
            np.empty(protocol.links),
            np.empty(listed, dtype=np.int64),
            np.empty((listed, _COLUMNS)),
            np.empty(listed),
            np.empty(kept, dtype=np.int64),
            np.empty(features, dtype=np.float32),
        )


class Described(NamedTuple):
    features: Singles  # (frames, features)
    offers: Floats  # (frames, listed, rates), at the forecast gains
    choices: Ints  # (frames, kept)


def make_basis(
    network: Network, subproblem: int, sample: Transitions, count: int, rng: np.random.Generator
) -> Basis:
    """`count` features. The first is constant."""
    protocol, slot = network.protocol, subproblem % network.protocol.slots
    listed = np.empty(protocol.shortlist_size, dtype=np.int64)
    _list(protocol, network.scenario.mean_gains, slot, listed)
    modes = protocol.choice_modes()[slot]
    kinds, counts = np.unique(modes[listed], return_counts=True)
    kept_modes = kinds.repeat(
        counts.clip(max=_KEPT_IF_LATE if network.scenario.csi_delay else _KEPT)
    )
    blank = np.zeros((len(kept_modes) * _COLUMNS + 1, 1), dtype=np.float32)
    basis = Basis(_forecast(sample), kept_modes, modes, blank)

    choices = describe_all(protocol, basis, subproblem, sample.seen).choices
    forecast = basis.forecast[0] + basis.forecast[1] * sample.seen
    inputs = offers_of(protocol, forecast, subproblem, choices).reshape(len(choices), -1)
    is_best = np.r_[True, np.diff(kept_modes) > 0].repeat(_COLUMNS)
    weights = (
        rng.standard_normal((inputs.shape[1], count)) * np.where(is_best, 1, _RUNNER_UP)[:, None]
    )
    projected = inputs @ weights
    spread = projected.std(axis=0)
    weights *= (
        scale := _SHARPNESS / np.where(spread > 1e-9 * np.abs(inputs).max(), spread, np.inf)
    )
    biases = -scale * projected[rng.integers(len(inputs), size=count), np.arange(count)]
    weights[:, 0] = biases[0] = 0
    return basis._replace(ridges=np.vstack([weights, biases]).astype(np.float32))


def describe_all(protocol: Backlogged, basis: Basis, subproblem: int, seen: Floats) -> Described:
    kept, count = len(basis.kept_modes), basis.ridges.shape[1]
    described = Described(
        np.empty((len(seen), count), dtype=np.float32),
        np.empty((len(seen), protocol.shortlist_size, _COLUMNS)),
        np.empty((len(seen), kept), dtype=np.int64),
    )
    scratch, place = Scratch.for_basis(protocol, kept, count), divmod(subproblem, protocol.slots)
    _describe_all(protocol, basis, np.ascontiguousarray(seen), place, scratch, described)
    return described


def _forecast(sample: Transitions) -> Floats:
    seen, true = sample.seen, sample.true
    if np.array_equal(seen, true):
        return np.array([np.zeros(seen.shape[1]), np.ones(seen.shape[1])])
    means = seen.mean(axis=0) + 1e-300  # gains over their means, so that squares do not underflow
    seen, true = seen / means - 1, true / means - 1
    slopes = ((seen * true).mean(axis=0) / (seen.var(axis=0) + 1e-12)).clip(0, 1)
    return np.array([(1 - slopes) * means, slopes])


@inlined
def describe(
    protocol: Backlogged, basis: Basis, seen: Floats, place: tuple[int, int], out: Scratch
) -> None:
    """`place` is the turn and the slot."""
    turn, slot = place
    for link in range(len(out.gains)):
        out.gains[link] = basis.forecast[0, link] + basis.forecast[1, link] * seen[link]
    shortlist(protocol, out.gains, slot, False, out.listed)
    for rank in range(len(out.listed)):
        rates = offer(protocol, out.gains, turn, slot, out.listed[rank])
        write_offer(rates, out.offers[rank])
        relayed = rates.ul_in + rates.ul_out + rates.dl_in + rates.dl_out
        out.scores[rank] = out.offers[rank, DIRECT] + relayed / 2
    features, biases = out.features, basis.ridges[-1]
    for feature in range(len(features)):
        features[feature] = biases[feature]
    for number in range(len(out.kept)):
        best, best_score = 0, -1.0
        for rank in range(len(out.listed)):
            of_this_type = basis.modes[out.listed[rank]] == basis.kept_modes[number]
            if of_this_type and out.scores[rank] > best_score:
                best, best_score = rank, out.scores[rank]
        out.kept[number], out.scores[best] = best, -2.0  # so that it is not kept twice
        for column in range(_COLUMNS):
            rate, weights = (
                np.float32(out.offers[best, column]),
                basis.ridges[number * _COLUMNS + column],
            )
            if rate:
                for feature in range(len(features)):
                    features[feature] += rate * weights[feature]
    for feature in range(len(features)):  # a smooth ramp
        features[feature] += math.sqrt(_ONE + features[feature] * features[feature])


@kernel
def _describe_all(
    protocol: Backlogged,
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
        for rank in range(len(scratch.listed)):
            for column in range(_COLUMNS):
                out.offers[frame, rank, column] = scratch.offers[rank, column]
        for number in range(len(scratch.kept)):
            out.choices[frame, number] = scratch.listed[scratch.kept[number]]


@kernel
def _list(protocol: Backlogged, gains: Floats, slot: int, listed: Ints) -> None:
    shortlist(protocol, gains, slot, False, listed)

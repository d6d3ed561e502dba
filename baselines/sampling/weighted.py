"""A weighted sample of frames, which holds the rare ones that decide an outage.

At a fixed rate and a high SNR, a link may fail in one frame of a million, so an even sample would
hold no failure. Here each link's range is cut into *bands*, at the gains where some rate jumps.
Part of the sample gives the rare bands more than their share of frames, and the weights undo that.
This is importance sampling. Any bands give right means, so a jump that is missed only adds noise.
Often the links' bands decide all the rates. One frame for each combination of bands is then exact.

A gain is described by its *strength* x = −ln P(the link is stronger than this). Strengths are
exponentially distributed whatever the fading, and keep their precision in both tails.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from relay_baselines.sampling.draws import gains_at, sample_gains, sobol_points
from relay_baselines.sampling.memo import per_network
from relay_env import InputError, Network, Scenario
from relay_env.numerics import Bools, Floats, Ints, Purpose, generator

# The sample has a part for each of these. At 0 a band has its true chance, and at 1 all bands of a
# link are equally likely. Half of the parts are at 0, so no weight is above 2.
_TILTS = np.array([0, 0, 0, 0, 0.15, 0.5, 1, 1])
_SCANNED = np.geomspace(1e-15, 600, 96)  # strengths; beyond the last, a chance would underflow
_BACKGROUNDS = np.array([1e-6, math.log(2), 14])  # the other links are weak, typical or strong
_BISECTIONS = 52
_NO_RATE = 1e-12  # of a typical rate
_MOST_JUMPS = 16  # of one link; if it has more, only some of them cut its range
_MOST_LISTED = 2**12  # combinations of bands, such as those of six relays
_WITNESSES = 2**13  # frames on which the bands must be seen to decide the rates
_MOST_SCANNED = 2**25  # numbers; a larger model gets an even sample
# In a frame that is drawn towards the edges, a link lies at each end of its band with this chance.
# Its distance from that end, as a share of the band, is then even in its logarithm.
_AT_AN_END, _NEAREST = 1 / 6, 1e-10


class Frames(NamedTuple):
    """A sample of frames. The mean of weights × any function of the gains estimates its mean."""

    gains: Floats  # (frames, links)
    weights: Floats  # (frames,), with a mean of 1

    @classmethod
    def even(cls, gains: Floats) -> "Frames":
        return cls(gains, np.ones(len(gains)))

    def part(self, frames: slice) -> "Frames":
        return Frames(self.gains[frames], self.weights[frames])


def has_rare_frames(weights: Floats) -> bool:
    """Whether a sample with these weights is uneven, as it is only where some rate jumps."""
    return bool(np.ptp(weights))


class ExactList(NamedTuple):
    """One frame for each combination of bands, and the frames on which that was seen to do."""

    frames: Frames
    witnesses: Floats  # (count, links): gains
    stand_ins: Floats  # the same shape: those of the listed frame that stands for each


class Cells(NamedTuple):
    """Every combination of the links' bands."""

    scenario: Scenario
    edges: list[Floats]  # for each link, the strengths at which its bands meet
    bands: Ints  # (links, cells)
    chances: Floats  # (cells,)

    @classmethod
    def of(cls, network: Network, most: int) -> "Cells":
        """At most `most` cells. To keep to that, the strongest bands of some links are joined."""
        edges = list(_useful_edges(network) or [np.array([0, np.inf])] * network.protocol.links)
        while math.prod(len(own) - 1 for own in edges) > most:
            link = np.argmax([len(own) for own in edges])
            edges[link] = np.delete(edges[link], -2)
        bands = np.array(list(itertools.product(*(range(len(own) - 1) for own in edges)))).T
        each = (_chances(own)[band] for own, band in zip(edges, bands, strict=True))
        return cls(network.scenario, edges, bands, math.prod(each, start=np.ones(bands.shape[1])))

    def gains(self, cells: Ints, places: Floats | float) -> Floats:
        """(frames, links): the gains at these `places` in the bands of these cells."""
        strengths = np.empty((len(cells), len(self.edges)))
        places = np.broadcast_to(np.clip(places, 1e-12, 1 - 1e-12), strengths.shape)
        for link, own in enumerate(self.edges):
            strengths[:, link] = _strengths(own, self.bands[link, cells], places[:, link])
        return gains_at(self.scenario, strengths)


def towards_edges(places: Floats, moved: Bools, shares: Floats) -> Floats:
    """Move the rows `moved` of even `places` (frames, links) towards 0 and 1, in place.

    Returns each frame's weight, which undoes that. `shares` says what share of the frames that it
    is to be averaged with were moved.
    """
    even, span = places[moved], math.log(1 / _NEAREST)
    inward = np.minimum(even, 1 - even)
    distances = _NEAREST ** (1 - np.minimum(inward / _AT_AN_END, 1))
    middle = (even - _AT_AN_END) / (1 - 2 * _AT_AN_END)
    at_ends = np.where(even < 0.5, distances, 1 - distances)
    places[moved] = np.where(inward < _AT_AN_END, at_ends, middle)
    boosts = np.ones(len(places))
    for own in places.T:
        low, high = ((side >= _NEAREST) / np.maximum(side, _NEAREST) for side in (own, 1 - own))
        boosts *= 1 - 2 * _AT_AN_END + _AT_AN_END / span * (low + high)
    return 1 / (1 - shares + shares * boosts)


def weighted_frames(network: Network, count: int, batch: int = 0, may_list: bool = True) -> Frames:
    """`count` frames, a power of two and at least 8. Each `batch` is independent of the others.

    Where no rate jumps, as in the paper's protocols, this is the even sample of `sample_gains`.
    With `may_list`, it is any exact list of frames that exists, whatever `count` and `batch` are.
    """
    if not network.protocol.links:
        return Frames.even(np.empty((1, 0)))
    if not (edges := _useful_edges(network)):
        return Frames.even(sample_gains(network.scenario, count, batch))
    listed = exact_list(network) if may_list else None
    return listed.frames if listed else _tilted(network, edges, count, batch)[0]


def exact_list(network: Network) -> ExactList | None:
    """A frame for each combination of bands, if those are few and decide every rate and cost."""
    return _exact_list(network.one_frame()) if _useful_edges(network) else None


def _useful_edges(network: Network) -> list[Floats]:
    """`_band_edges`, or an empty list if no link has more than one band."""
    scenario = network.scenario
    is_model_with_fading = scenario.system_model and scenario.channel is None
    edges = _band_edges(network.one_frame()) if is_model_with_fading else []
    return edges if any(len(own) > 2 for own in edges) else []


def _tilted(network: Network, edges: list[Floats], count: int, batch: int) -> tuple[Frames, Ints]:
    """A sample that favours the rare bands, and the band (frames, links) that each gain lies in."""
    points = sobol_points(len(edges), count, generator(Purpose.SOLVING, batch))
    strengths, bands = np.empty(points.shape), np.empty(points.shape, dtype=np.int64)
    log_boosts = np.zeros((len(_TILTS), count))  # how much likelier each part makes each frame
    for link, own in enumerate(edges):
        chances = _chances(own)
        tilted = np.outer(1 - _TILTS, chances) + _TILTS[:, None] / len(chances)
        bands[:, link], places = _bands_and_places(points[:, link], tilted)
        strengths[:, link] = _strengths(own, bands[:, link], places)
        log_boosts += np.log(tilted / chances)[:, bands[:, link]]
    weights = np.exp(-special.logsumexp(log_boosts, axis=0))
    return Frames(gains_at(network.scenario, strengths), weights / weights.mean()), bands


@per_network
def _exact_list(network: Network) -> ExactList | None:
    edges, numbers_at = _band_edges(network), network.scenario.system_model.checked.numbers
    counts = [len(own) - 1 for own in edges]
    if math.prod(counts) > _MOST_LISTED:
        return None
    cells = Cells.of(network, _MOST_LISTED)
    gains, weights = cells.gains(np.arange(len(cells.chances)), 0.5), cells.chances
    witnesses, their_bands = _tilted(network, edges, _WITNESSES, 0)
    places = np.ravel_multi_index(tuple(their_bands.T), counts)
    if not np.array_equal(numbers_at(witnesses.gains), numbers_at(gains)[:, places]):
        return None
    return ExactList(Frames(gains, weights / np.mean(weights)), witnesses.gains, gains[places])


def _chances(edges: Floats) -> Floats:
    """The true chance of each band between these edges."""
    return np.exp(-edges[:-1]) * -np.expm1(-np.diff(edges))


def _strengths(edges: Floats, bands: Ints, places: Floats | float) -> Floats:
    """The strengths that lie at these places in these bands. A place is a quantile, from 0 to 1."""
    return edges[bands] - np.log1p(places * np.expm1(-np.diff(edges))[bands])


def _bands_and_places(points: Floats, chances: Floats) -> tuple[Ints, Floats]:
    """The band that each uniform point falls in, and its place within the band, from 0 to 1.

    The points are cut into equal parts, one for each row of `chances` (parts, bands).
    """
    bands, places = [], []
    for part, own in zip(np.split(points, len(chances)), chances, strict=True):
        starts = own.cumsum() - own
        bands.append(band := np.searchsorted(starts, part, "right") - 1)
        places.append((part - starts[band]) / own[band])
    return np.concatenate(bands), np.concatenate(places).clip(1e-12, 1 - 1e-12)


@per_network
def _band_edges(network: Network) -> list[Floats]:
    """For each link, the strengths at which its bands meet, from 0 to infinity.

    The search runs along *lines*. On each, one link varies, and the others are at a background.
    """
    protocol: Any = network.protocol
    links, lines = protocol.links, protocol.links * len(_BACKGROUNDS)
    model = network.scenario.system_model.checked
    numbers = max(protocol.numbers_per_frame, np.size(model.stepwise))
    if not links or lines * len(_SCANNED) * numbers > _MOST_SCANNED:
        return []
    least = _NO_RATE * protocol.typical_rate

    def rates_on(line: Ints, strength: Floats) -> Floats:
        """The rates (frames, columns) at these points of these lines."""
        strengths = np.repeat(_BACKGROUNDS[line // links, None], links, axis=1)
        strengths[np.arange(len(line)), line % links] = strength
        # Costs, which are negative, are left out: they may vary smoothly even at fixed rates.
        return np.maximum(model.numbers(gains_at(network.scenario, strengths)).T, 0)

    def outcomes(line: Ints, strength: Floats) -> np.ndarray:
        rates = rates_on(line, strength)
        return np.where(model.stepwise, rates, rates > 0)

    try:
        line, step = np.divmod(np.arange(lines * len(_SCANNED)), len(_SCANNED))
        seen = outcomes(line, _SCANNED[step])
        jumps = np.flatnonzero((seen[1:] != seen[:-1]).any(axis=1) & (step[1:] > 0))
        line, low, high = line[jumps], _SCANNED[step[jumps]], _SCANNED[step[jumps] + 1]
        for _ in range(_BISECTIONS if len(jumps) else 0):
            middle = (low + high) / 2
            is_below = (outcomes(line, middle) == seen[jumps]).all(axis=1)
            low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
        if len(jumps):  # A smooth rate rounds to 0 in a deep enough fade, and that is no jump.
            change = np.abs(rates_on(line, 2 * high) - rates_on(line, low / 2))
            is_jump = (change * (seen[jumps] != seen[jumps + 1])).max(axis=1) > least
            line, high = line[is_jump], high[is_jump]
    except InputError:  # a model need not hold so far from its mean SNRs
        return []
    found = [np.unique(high[line % links == link]) for link in range(links)]
    return [np.r_[0, own[:: len(own) // _MOST_JUMPS + 1], np.inf] for own in found]

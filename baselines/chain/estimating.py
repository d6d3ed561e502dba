"""A policy's chain, from samples that are aimed at whatever decides its figures.

The frames are stratified by *pairs* of a state and a cell of the gains. Trial rounds show which
pairs matter. A last round of independent samples, which alone is counted, then asks most there.
"""

import dataclasses

import numpy as np

from relay_baselines.chain.asking import Ask, Sample, Seen, sample_of
from relay_baselines.chain.doubts import Column, Doubts, Known, doubts_of, wasteful_choices
from relay_baselines.chain.listing import Listing
from relay_baselines.markov.reduction import LongRun
from relay_baselines.sampling.progress import report
from relay_env.numerics import Floats, Ints, Purpose, generator

SAMPLES = 16  # in the last round
_TRIALS = 1 / 32, 1 / 16  # their sizes, as shares of the frames
_FEWEST_FRAMES = 2**16  # are enough for a policy that has one choice in each pair


@dataclasses.dataclass(frozen=True)
class Chain:
    """A policy's long run from the start.

    Attributes:
        means: (samples, amounts + state): the long-run mean of each `Amount`, and then of each
            buffer and variable. The rows vary as independent estimates do.
        shares: (states,): the long-run share of each state.
        choices: (choices,): the share of the frames in which each is played.
        falls: How far regions that the sample missed may lower each `Column`.
        rises: How far they may raise it.
        unseen_chance: How likely such regions may be.
        frames: How many frames the policy was asked about, in the last round.
        has_wasted: Whether it ever moved no bit where another choice would have.
        closed_classes: How many sets of states it never leaves, from any start.
        slowness: About how many frames it takes to forget its start.
    """

    means: Floats
    shares: Floats
    choices: Floats
    falls: Floats
    rises: Floats
    unseen_chance: float
    frames: int
    has_wasted: bool
    closed_classes: int
    slowness: float

    @property
    def unseen(self) -> Floats:
        """How far missed regions may move each `Column`, either way."""
        return np.maximum(self.falls, self.rises)


def chain_of(listing: Listing, ask: Ask, known: Known, frames: int, seed: int) -> Chain:
    """Work out a policy's chain from about `frames` of its choices, or 16 for each pair if more."""
    to_edges = not (known is Known.BY_RATES and listing.are_rates_decided)
    rng, weights = generator(Purpose.COMPARING, seed), _even_weights(listing)
    has_wasted = False

    def play_round(total: float, count: int) -> tuple[list[Sample], Seen, Doubts, Ints]:
        nonlocal known, has_wasted
        counts, seen = np.ceil(weights * total / count).clip(1).astype(int), Seen.nothing(listing)
        samples = []
        for number in range(count):
            if count > 1:
                report(f"asking for its choices, part {number + 1} of {count}")
            samples.append(sample_of(listing, ask, counts, to_edges, rng, seen))
        if listing.are_rates_decided and seen.choices[wasteful_choices(listing)].any():
            has_wasted, known = True, Known.NOTHING if known is Known.NO_WASTE else known
        return samples, seen, doubts_of(listing, _mean(samples), seen, known), count * counts

    for share in _TRIALS if to_edges else ():
        weights = _weights(listing, play_round(share * frames, 1)[2])
    total = frames if to_edges else min(frames, _FEWEST_FRAMES)
    samples, seen, doubts, counts = play_round(total, SAMPLES)
    falls, rises, unseen_chance = doubts.unseen(counts)
    if not listing.events.is_exact:  # The samples of the events may have missed a rare outcome.
        missed = 3 / (SAMPLES * len(listing.events.chances))
        falls, rises = falls + missed * doubts.ranges, rises + missed * doubts.ranges
        unseen_chance += missed
    falls, rises = np.minimum([falls, rises], doubts.spans)
    long_run = LongRun(_mean(samples).moves)
    choices = np.einsum("s,c,sca->a", long_run.shares, listing.cells.chances, seen.shares)
    return Chain(
        *(_jackknifed(listing, samples), long_run.shares, choices, falls, rises, unseen_chance),
        *(int(counts.sum()), has_wasted, long_run.closed_classes, doubts.slowness),
    )


def _even_weights(listing: Listing) -> Floats:
    """(states, cells): alike in all states. Half goes by the cells' chances, and half evenly."""
    chances, states = listing.cells.chances, len(listing.states)
    return np.tile((chances + 1 / len(chances)) / 2 / states, (states, 1))


def _weights(listing: Listing, doubts: Doubts) -> Floats:
    """Each pair's share of the next round's frames.

    Frames in proportion to the spreads give the least noise, as Neyman showed. Frames in
    proportion to the rises and falls give the least room for what is missed.
    """
    aims = (
        (4, doubts.spreads[Column.OUTAGE]),
        (2, doubts.rises[Column.OUTAGE]),
        (1, doubts.falls[Column.OUTAGE]),
        (1, doubts.spreads[Column.REWARD]),
        (1, doubts.spreads[Column.QUEUED :].sum(axis=0)),
        (1, doubts.open_pairs),
        (1, _even_weights(listing)),
    )
    weights = np.sum([share * aim / aim.sum() for share, aim in aims if aim.any()], axis=0)
    return weights / weights.sum()


def _mean(samples: list[Sample]) -> Sample:
    return Sample(*(sum(own[1:], own[0]) / len(samples) for own in zip(*samples, strict=True)))


def _jackknifed(listing: Listing, samples: list[Sample]) -> Floats:
    """The means of all samples together, plus what each adds to those of the others.

    A chain from one sample alone would be biased, since it lacks the rarest moves.
    """

    def means(some: list[Sample]) -> Floats:
        moves, amounts = _mean(some)
        return LongRun(moves).shares @ np.column_stack([amounts, listing.states])

    without = np.array([means(samples[:n] + samples[n + 1 :]) for n in range(len(samples))])
    return means(samples) + (len(samples) - 1) * (without.mean(axis=0) - without)

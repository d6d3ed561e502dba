"""How much each pair of a state and a cell may add to the error of each figure.

A choice's *worth* to a figure is what it adds now, plus the value of the state that it leads to.
Noise comes from the spread in the worths of the choices that were seen. Choices that were *not*
seen bring another error, which no spread shows. In a region that n frames all missed, a policy may
do anything, and that region may hold a share of about 3.7 / n.
"""

import enum
from typing import NamedTuple

import numpy as np

from relay_baselines.chain.asking import Sample, Seen
from relay_baselines.chain.listing import TABLED, Listing
from relay_baselines.markov.reduction import LongRun
from relay_baselines.playing.max_link import MaxLinkRule
from relay_baselines.policies import Baseline
from relay_baselines.state.rules import RandomRule, ScoringRule
from relay_env.models import Amount
from relay_env.numerics import Bools, Floats, Ints

_MISSED = 3.7  # A region is missed with a chance of 2.5% if it should have had this many frames.


class Column:
    """The figures that doubts are kept for. The first are `TABLED`. From `STATE` on, there is one
    for each buffer and variable."""

    REWARD, DELIVERED, OUTAGE, DROPPED, QUEUED, STATE = range(6)


class Known(enum.IntEnum):
    """What is known of a policy, beyond its answers."""

    NOTHING = 0
    NO_WASTE = 1  # It moves bits in every frame in which some choice would.
    BY_RATES = 2  # Its choice follows from the state and from the rates on offer.


def known_of(baseline: Baseline) -> Known:
    """What a baseline's own rule guarantees."""
    if isinstance(baseline.rule, MaxLinkRule):
        return Known.NO_WASTE
    return Known.NOTHING if is_random(baseline) else Known.BY_RATES


def is_random(baseline: Baseline) -> bool:
    """Whether a baseline throws dice."""
    if isinstance(rule := baseline.rule, ScoringRule):
        return len(rule.shares) > 1 or not rule.weights.any()
    return rule is None or isinstance(rule, RandomRule)


class Doubts(NamedTuple):
    """Each array is (columns, states, cells), and counts how likely its pair is."""

    spreads: Floats  # the standard deviation of a frame's worth
    rises: Floats  # the most by which a choice that the policy might make is above the mean worth
    falls: Floats  # and below it
    open_pairs: Floats  # (states, cells): a pair's chance, if more than one thing can happen there
    ranges: Floats  # (columns,): between the values of all states
    spans: Floats  # (columns,): the most by which any two long-run means can differ
    slowness: float  # about how many frames the chain takes to forget its start

    def unseen(self, counts: Ints) -> tuple[Floats, Floats, float]:
        """How far missed regions may lower and raise each column, and how likely they may be.

        `counts` are the frames that were asked in each pair. A bound holds for all pairs together,
        since to miss two regions is less likely than to miss either.
        """
        shares = _MISSED / counts
        falls, rises = ((each * shares).max(axis=(1, 2)) for each in (self.falls, self.rises))
        return falls, rises, float((self.open_pairs * shares).max())


def doubts_of(listing: Listing, mean: Sample, seen: Seen, known: Known) -> Doubts:
    """The doubts about the chain `mean`, which comes from the frames that `seen` describes."""
    tables, cells, states = listing.tables, len(listing.cells.chances), listing.states
    queued = states[:, : len(listing.protocol.sizes)].sum(axis=1)
    long_run = LongRun(mean.moves)
    rewards = np.column_stack([mean.amounts[:, [*TABLED, Amount.DROPPED]], queued, states])
    values, lasting = long_run.values(rewards)
    slowness = np.abs(values[0] - long_run.shares @ values)[Column.STATE :] / _spans(states)
    # Levels are those of the class that the start leads to. Other classes get a note.
    values[:, : Column.QUEUED] += lasting[:, : Column.QUEUED]
    ending = listing.ending(0)
    after_values = ending.to_next @ values
    after_values[:, [Column.REWARD, Column.DROPPED]] += ending.amounts[
        :, [Amount.REWARD, Amount.DROPPED]
    ]
    shares, possible = seen.shares, _possible(listing, seen, known)
    chances = np.outer(long_run.importance, listing.cells.chances)
    spreads, rises, falls = np.empty((3, values.shape[1], *chances.shape))
    for column, own in enumerate(after_values.T):
        later = (tables.to_after @ own).reshape(tables.allowed.shape)
        highest = later.max(axis=(1, 2), where=tables.allowed, initial=-np.inf)
        lowest = later.min(axis=(1, 2), where=tables.allowed, initial=np.inf)
        worths, margins = later[:, :cells], np.outer(highest - lowest, seen.has_other_moves)
        if column < len(TABLED):
            worths, margins = (
                worths + tables.terms[column, :, :cells],
                margins + seen.surprises[:, column],
            )
        gaps = worths - (shares * worths).sum(axis=2, keepdims=True)
        gaps *= possible & tables.allowed[:, :cells]
        spreads[column] = chances * (np.sqrt((shares * gaps**2).sum(axis=2)) + margins / 4)
        rises[column] = chances * (gaps.max(axis=2).clip(0) + margins)
        falls[column] = chances * (margins - gaps.min(axis=2).clip(max=0))
    is_open = (possible.sum(axis=2) > 1) | (not listing.are_rates_decided)
    ranges = np.ptp(values, axis=0) + np.ptp(after_values, axis=0)
    spans = np.ptp(rewards, axis=0)
    spans[: len(TABLED)] += np.ptp(tables.terms[:, tables.allowed], axis=1)
    spans[: len(TABLED)] += 2 * seen.surprises.max(axis=0)
    for column, amount in ((Column.REWARD, Amount.REWARD), (Column.DROPPED, Amount.DROPPED)):
        spans[column] += np.ptp(ending.amounts[:, amount])
    return Doubts(spreads, rises, falls, chances * is_open, ranges, spans, slowness.max(initial=0))


def _spans(states: Floats) -> Floats:
    return np.where(np.ptp(states, axis=0) > 0, np.ptp(states, axis=0), 1)


def wasteful_choices(listing: Listing) -> Bools:
    """(states, cells, choices): those that move no bit, in a frame where another would."""
    cells = len(listing.cells.chances)
    allowed, outages = (
        listing.tables.allowed[:, :cells],
        listing.tables.terms[Column.OUTAGE, :, :cells],
    )
    return (outages == 1) & (allowed & (outages < 1)).any(axis=2, keepdims=True)


def _possible(listing: Listing, seen: Seen, known: Known) -> Bools:
    """(states, cells, choices): the choices that the policy might make."""
    were_seen = seen.choices > 0
    is_decided = listing.are_rates_decided and not seen.has_other_moves.any()
    if known is Known.BY_RATES and is_decided:
        return were_seen
    allowed = listing.tables.allowed[:, : were_seen.shape[1]]
    return were_seen | (allowed & ~wasteful_choices(listing) if known else allowed)

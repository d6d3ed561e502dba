"""One independent sample of a policy's choices, in every state and every cell of the gains."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from relay_baselines.chain.listing import TABLED, Listing
from relay_baselines.sampling.draws import sobol_points
from relay_baselines.sampling.weighted import towards_edges
from relay_env.numerics import Bools, Floats, Ints

# From gains (frames, links) and queues (frames, *queue_shape), to choices (frames, slots).
Ask = Callable[[Floats, Floats], Ints]
_CHUNK = 2**15  # frames that are asked together
_AT_EDGES = 4  # One frame in so many is drawn towards the edges of its cell.


class Sample(NamedTuple):
    """What a policy does in a frame. Its moves and amounts include the events."""

    moves: sparse.csr_array  # (states, states): chances
    amounts: Floats  # (states, amounts): their means, placed by `Amount`


class Seen(NamedTuple):
    """What all the samples of a round show. Each adds to these arrays."""

    choices: Floats  # (states, cells, choices): the weight of each choice, as it was played
    # Where a cell does not decide what a choice does, frames differ from the cell's middle.
    surprises: Floats  # (cells, terms): the most by which each of `TABLED` did
    has_other_moves: Bools  # (cells,): whether the afterstate did

    @classmethod
    def nothing(cls, listing: Listing) -> "Seen":
        cells = len(listing.cells.chances)
        choices = np.zeros((len(listing.states), cells, listing.protocol.choices))
        return cls(choices, np.zeros((cells, len(TABLED))), np.zeros(cells, dtype=bool))

    @property
    def shares(self) -> Floats:
        """(states, cells, choices): the chance of each choice."""
        return self.choices / self.choices.sum(axis=2, keepdims=True)


def sample_of(
    listing: Listing, ask: Ask, counts: Ints, to_edges: bool, rng: np.random.Generator, seen: Seen
) -> Sample:
    """Ask about `counts` (states, cells) frames of each pair, and add what they show to `seen`.

    With `to_edges`, some frames have gains that are extreme or very near a threshold. A policy's
    rare mistakes mostly lie there.
    """
    protocol, after = listing.protocol, listing.tables.afterstates
    (count, cells), links = counts.shape, protocol.links
    to_after = sparse.csr_array((count, len(after)))
    amounts = np.zeros((count, protocol.outcomes))
    even = sobol_points(links, _CHUNK, rng) if links else np.empty((_CHUNK, 0))
    for pairs, ranks, sizes, share in _chunks(counts.ravel()):
        first, (state, cell) = pairs[0], np.divmod(pairs, cells)
        own = pairs - first
        # Each pair gets the same evenly spread points, under a random shift of its own.
        places = even[ranks] + rng.random((own[-1] + 1, links))[own]
        places -= places >= 1
        weights = np.ones(len(pairs))
        if to_edges and links:
            at_edges = sizes // _AT_EDGES
            weights = towards_edges(places, ranks >= sizes - at_edges, at_edges / sizes)
        weights *= share / np.bincount(own, weights)[own]
        gains, states = listing.cells.gains(cell, places), listing.states[state]
        choices = ask(gains, states[:, None])[:, 0].copy()
        chances, reached, yields = protocol.runner.outcome(gains, states, choices)
        arrivals = listing.located(after, chances, reached)
        np.add.at(seen.choices.reshape(-1), pairs * protocol.choices + choices, weights)
        _note_surprises(listing, (state, cell, choices), yields, arrivals, seen)
        starts = np.searchsorted(state, np.arange(count + 1))
        weights *= listing.cells.chances[cell]
        summing = sparse.csr_array((weights, np.arange(len(state)), starts), (count, len(state)))
        to_after += summing @ arrivals
        amounts += summing @ yields.T
    ending = listing.ending(int(rng.integers(1, 2**31)))
    return Sample(to_after @ ending.to_next, amounts + to_after @ ending.amounts)


def _chunks(counts: Ints) -> Iterator[tuple[Ints, Ints, Ints, float]]:
    """The frames in chunks. A pair is cut up only if it has more frames than a chunk holds.

    Yields:
        Each frame's pair, its rank in that pair, and how many of that pair's the chunk has. Then
        what share of their pairs those are.
    """
    ends, first = counts.cumsum(), 0
    while first < len(counts):
        start = ends[first] - counts[first]
        last = max(int(np.searchsorted(ends, start + _CHUNK, "right")), first + 1)
        parts = -(-int(counts[first]) // _CHUNK)
        own = -(-counts[first:last] // parts)
        pairs = np.arange(first, last).repeat(own)
        ranks = np.arange(len(pairs)) - (own.cumsum() - own).repeat(own)
        yield from [(pairs, ranks, own.repeat(own), 1 / parts)] * parts
        first = last


def _note_surprises(
    listing: Listing,
    entries: tuple[Ints, Ints, Ints],
    yields: Floats,
    arrivals: sparse.csr_array,
    seen: Seen,
) -> None:
    """Compare what the choices did with the tables' `entries`: states, cells and choices."""
    tables, cell = listing.tables, entries[1]
    rows = np.ravel_multi_index(entries, tables.allowed.shape)
    for term, amount in enumerate(TABLED):
        misses = np.abs(yields[amount] - tables.terms[term].reshape(-1)[rows])
        if misses.any():
            np.maximum.at(seen.surprises[:, term], cell, misses)
    labels = np.sqrt(np.arange(1, 1 + arrivals.shape[1]))  # Other moves give another mean of these.
    seen.has_other_moves[cell[arrivals @ labels != tables.to_after[rows] @ labels]] = True

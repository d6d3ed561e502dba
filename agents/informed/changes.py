"""Features that are stored as changes, since a choice leaves most queues as they were.

A network's first layer is linear, so it can be worked out once for the levels before the choice,
and then corrected for each choice by the few features that change. The cost of scoring a choice
then does not grow with the number of queues.
"""

from typing import Any, NamedTuple

import numpy as np

from relay_env.numerics import Floats, Ints, Singles, inlined, kernel


class Outlook(NamedTuple):
    """What `ResidualScorer` reads. In any outlook, the first three fields are by candidate."""

    choices: Ints  # (batch, slots, candidates); a shorter slot repeats its last choice
    guesses: Singles  # (batch, slots, candidates): a fixed first guess at each candidate's value
    spans: Ints  # (batch, slots, candidates, 2): where its changes start and end in the last two
    before: Singles  # (batch, slots, features): the features of the levels before the choice
    columns: Ints  # which feature changes
    changes: Singles  # and by how much

    @classmethod
    def empty(cls, shape: tuple[int, int, int], features: int) -> "Outlook":
        """Space for (batch, slots, candidates), even if every choice changed every feature."""
        most = int(np.prod(shape)) * features  # memory that is never touched costs nothing
        candidates = np.empty(shape, np.int64), np.empty(shape, np.float32)
        before = np.zeros((*shape[:2], features), np.float32)
        lists = np.empty(most, np.int64), np.empty(most, np.float32)
        return cls(*candidates, np.empty((*shape, 2), np.int64), before, *lists)


@inlined
def add_change(outlook: Outlook, end: int, column: int, change: float) -> int:
    """Append a change to the lists, which have `end` entries so far. Returns their new length."""
    outlook.columns[end], outlook.changes[end] = column, change
    return end + 1


def at_ranks(outlook: Any, ranks: Ints) -> Any:
    """Any outlook, cut down to the candidates at `ranks` (batch, slots, kept)."""
    kept = np.arange(len(ranks))[:, None, None], np.arange(ranks.shape[1])[:, None], ranks
    return outlook._make([*(field[kept] for field in outlook[:3]), *outlook[3:]])


def likely_best(outlook: Outlook, slopes: Singles, count: int) -> Outlook:
    """The `count` candidates of each slot that score best to first order in the features.

    `slopes` (batch, slots, features) is the gradient of the learned value before the choice.
    """
    ranks = np.empty((*slopes.shape[:2], count), np.int64)
    _rank(outlook, slopes, np.empty(count), ranks)
    return at_ranks(outlook, ranks)


def as_sums(outlook: Outlook, slot: int) -> tuple[Ints, Singles, Ints]:
    """One slot's candidates as weighted sums of a table's rows, for torch's `embedding_bag`.

    The table has a row for each state of the batch before the choice, then one for each feature.
    Returns the rows, their weights, and where each candidate's begin.
    """
    spans = np.ascontiguousarray(outlook.spans[:, slot])
    lengths = 1 + (spans[..., 1] - spans[..., 0]).ravel()
    rows, weights = np.empty(lengths.sum(), np.int64), np.empty(lengths.sum(), np.float32)
    _write_sums(spans, outlook.columns, outlook.changes, rows, weights)
    return rows, weights, lengths.cumsum() - lengths


@kernel
def _rank(outlook: Outlook, slopes: Singles, best: Floats, ranks: Ints) -> None:
    """`best` is working space: the scores of the candidates kept so far, in falling order."""
    for env in range(ranks.shape[0]):
        for slot in range(ranks.shape[1]):
            kept, own = ranks[env, slot], slopes[env, slot]
            best[:], kept[:] = -np.inf, 0
            for rank in range(outlook.guesses.shape[2]):
                score, span = outlook.guesses[env, slot, rank], outlook.spans[env, slot, rank]
                for entry in range(span[0], span[1]):
                    score += own[outlook.columns[entry]] * outlook.changes[entry]
                place = len(best)
                while place and best[place - 1] < score:
                    place -= 1
                # An equal score is taken for the same levels, reached by another choice.
                if place < len(best) and not (place and best[place - 1] == score):
                    for later in range(len(best) - 1, place, -1):
                        best[later], kept[later] = best[later - 1], kept[later - 1]
                    best[place], kept[place] = score, rank


@kernel
def _write_sums(spans: Ints, columns: Ints, changes: Singles, rows: Ints, weights: Singles) -> None:
    term = 0
    for env in range(len(spans)):
        for rank in range(spans.shape[1]):
            rows[term], weights[term] = env, 1.0
            term += 1
            for entry in range(spans[env, rank, 0], spans[env, rank, 1]):
                rows[term], weights[term] = len(spans) + columns[entry], changes[entry]
                term += 1

"""Exact figures of relay selection at a fixed rate, from its Markov chain.

Nothing here uses the package's solvers or its frame loop. A state is each relay's number of
packets, and a pattern says which links work in a frame.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np


class Figures(NamedTuple):
    sum_rate: float
    outage: float
    delay: float


class Selection:
    def __init__(self, first_hop_db, second_hop_db, packets, rate):
        self.relays, self.rate = len(first_hop_db), rate
        self.packets = np.broadcast_to(packets, self.relays)
        self.fields = {"first_hop_db": list(first_hop_db), "second_hop_db": list(second_hop_db)}
        self.fields |= {"relay_buffer": (rate * self.packets).tolist(), "rate": rate}
        self.means = 10 ** (np.r_[first_hop_db, second_hop_db] / 10)
        self.threshold = 2**rate - 1
        self.works = np.exp(-self.threshold / self.means)
        self.fails = -np.expm1(-self.threshold / self.means)
        self.states = np.array(list(np.ndindex(*self.packets + 1)))
        self.patterns = np.array(list(itertools.product([False, True], repeat=2 * self.relays)))
        self.chances = np.where(self.patterns, self.works, self.fails).prod(axis=1)
        # (states, links): whether the buffers let the link move a packet, and the state after that.
        self.usable = np.hstack([self.states < self.packets, self.states > 0])
        strides = np.cumprod([1, *self.packets[:0:-1] + 1])[::-1]
        here = np.arange(len(self.states))[:, None]
        self.after = here + self.usable * np.r_[strides, -strides]

    def figures(self, moves, stays):
        """From the chance (states, links) that each link moves a packet, and that none does."""
        matrix = np.zeros((len(self.states),) * 2)
        np.add.at(matrix, (np.arange(len(matrix))[:, None], self.after), moves)
        shares = long_run_shares(matrix)
        delivered = shares @ moves[:, self.relays :].sum(axis=1)
        queued = shares @ self.states.sum(axis=1)
        return Figures(self.rate * delivered, shares @ stays, queued / delivered)

    def of_choices(self, choices):
        """The figures of a policy that takes the link `choices` (states, patterns)."""
        chosen = np.eye(2 * self.relays, dtype=bool)[choices]
        moving = chosen & self.patterns & self.usable[:, None]
        return self.figures(self.chances @ moving, ~moving.any(axis=2) @ self.chances)

    def of_baseline(self, baseline):
        """The figures of a policy that sees only whether links work, asked through `predict`."""
        network, count = baseline.network, len(self.patterns)
        gains = np.tile(self.threshold * np.where(self.patterns, 2, 0.5), (len(self.states), 1))
        levels = self.rate * self.states.repeat(count, axis=0)[:, None].astype(float)
        observations = network.codec.encode(network.codec.link_readings(gains), levels, 0)
        return self.of_choices(baseline.predict(observations)[0].reshape(-1, count))

    def random(self):
        moves = self.usable * self.works / (2 * self.relays)
        return self.figures(moves, 1 - moves.sum(axis=1))

    def max_link(self):
        """The strongest usable link is taken. Its chance is a sum over subsets of its rivals."""
        moves = np.zeros(self.usable.shape)
        for usable in np.unique(self.usable, axis=0):
            rows = (self.usable == usable).all(axis=1)
            for link in np.flatnonzero(usable):
                rivals = [1 / self.means[n] for n in np.flatnonzero(usable) if n != link]
                terms = [
                    (-1) ** size * math.exp(-self.threshold * decay) / decay / self.means[link]
                    for size in range(len(rivals) + 1)
                    for subset in itertools.combinations(rivals, size)
                    for decay in [1 / self.means[link] + sum(subset)]
                ]
                moves[rows, link] = math.fsum(terms)
        return self.figures(moves, np.where(self.usable, self.fails, 1).prod(axis=1))

    def best(self):
        """The figures of a policy with the least outage, and so the highest rate.

        This is policy iteration on outages, discounted very slightly. A move is always allowed
        to be the choice, and so is staying put if some link would move nothing.
        """
        count, moving = len(self.states), self.patterns & self.usable[:, None]
        after = np.where(moving, self.after[:, None], np.arange(count)[:, None, None])
        costs = np.abs(self.states - self.packets / 2).sum(axis=1) * 1e-3  # a first guess
        choices = (~moving + costs[after]).argmin(axis=2)[..., None]
        for _ in range(100):
            matrix = np.zeros((count, count))
            goes_to = np.take_along_axis(after, choices, 2)[..., 0]
            np.add.at(matrix, (np.arange(count)[:, None], goes_to), self.chances)
            system = np.eye(count) - (1 - 1e-12) * matrix
            system[:, 0] = 1  # the mean takes the place of the first state's cost
            outages = np.take_along_axis(~moving, choices, 2)[..., 0] @ self.chances
            mean, *others = np.linalg.solve(system, outages)
            scores = ~moving + np.r_[0, others][after]
            kept = (
                np.take_along_axis(scores, choices, 2) <= scores.min(2, keepdims=True) + 1e-7 * mean
            )
            if kept.all():
                break
            choices = np.where(kept, choices, scores.argmin(axis=2)[..., None])
        return self.of_choices(choices[..., 0])


def long_run_shares(matrix):
    """The long-run share of each state, from empty buffers.

    The matrix is squared again and again. Nothing is subtracted, so tiny chances keep their digits.
    """
    matrix = matrix.copy()
    np.fill_diagonal(matrix, 0)
    matrix /= 2 * matrix.sum(axis=1).max()  # a slower clock, which also ends any cycles
    np.fill_diagonal(matrix, 1 - matrix.sum(axis=1))
    for _ in range(90):
        matrix = matrix @ matrix
        matrix /= matrix.sum(axis=1, keepdims=True)
    return matrix[0]

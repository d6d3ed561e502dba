"""Write a model with state out as the arrays that the general solver takes."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from relay_baselines.markov.iteration import Problem
from relay_baselines.prices.terms import Terms
from relay_baselines.sampling.progress import report
from relay_baselines.sampling.weighted import Frames
from relay_baselines.state.axes import Axes
from relay_baselines.state.events import EventSample
from relay_baselines.state.space import Space, TooLarge
from relay_env.models import StateProtocol
from relay_env.numerics import Bools, Floats

MOST_ENTRIES = 2**25  # states × frames × choices, and also afterstates × outcomes of the events
_CHUNK = 2**16  # entries that are worked out together, within the processor's cache
_REPORT_EVERY = 2**22  # entries


class Tables(NamedTuple):
    """A model on the states that it can reach. Its terms are the reward and what is limited."""

    states: Space  # The start is the first.
    afterstates: Space
    weights: Floats  # (frames,): their chances
    allowed: Bools  # (states, frames, choices)
    terms: Floats  # (terms, states, frames, choices)
    to_after: sparse.csr_array
    after_terms: Floats  # (terms, afterstates)
    to_next: sparse.csr_array

    def problem(self, weights: Floats) -> Problem:
        """The problem whose reward is this weighted sum of the terms."""
        rewards = np.where(self.allowed, np.tensordot(weights, self.terms, 1), -np.inf)
        after_rewards = weights @ self.after_terms
        return Problem(rewards, self.weights, self.to_after, after_rewards, self.to_next)

    def means(self, policy: sparse.csr_array, occupancy: Floats) -> Floats:
        """(terms,): their long-run means under a policy, which is a matrix as from `taking`."""
        taken = occupancy @ policy
        flat = self.terms.reshape(len(self.terms), -1)
        return flat @ taken + self.after_terms @ (taken @ self.to_after)


def tabulate(
    protocol: StateProtocol,
    terms: Terms,
    axes: Axes,
    halvings: int,
    frames: Frames,
    events: EventSample,
) -> Tables:
    """Try every choice in every frame of a sample, from the start and from all that it leads to.

    So the model is never asked about a state that it cannot reach, but for the corners of cells.

    Raises:
        TooLarge: If the states or the entries pass their limits.
    """
    grid = axes.grid(halvings)
    states, afterstates = Space(grid, axes.unlisted), Space(grid, axes.unlisted)
    start = np.clip(protocol.start, *_ends(axes))
    states.add(np.ones((1, 1)), start[None, None])
    each_state, outcomes = len(frames.weights) * protocol.choices, len(events.chances)
    decisions, endings = [], []
    done = after_done = reported = 0
    while done < len(states) or after_done < len(afterstates):
        while done < len(states):
            _check_size(len(states), each_state, "frames × transmissions")
            some = states.points(slice(done, done + _CHUNK // each_state + 1))
            decisions.append(_decisions(protocol, terms, axes, afterstates, frames.gains, some))
            done += len(some)
        while after_done < len(afterstates):
            _check_size(len(afterstates), outcomes, "outcomes of the events")
            some = afterstates.points(slice(after_done, after_done + _CHUNK // outcomes + 1))
            endings.append(_endings(protocol, terms, axes, states, events, some))
            after_done += len(some)
        if done * (each_state + outcomes) > reported + _REPORT_EVERY:
            reported = done * (each_state + outcomes)
            report(f"listing the states, {done:,} so far")
    allowed, amounts, to_after = zip(*decisions, strict=True)
    after_amounts, to_next = zip(*endings, strict=True)
    shape = done, len(frames.weights), protocol.choices
    return Tables(
        states,
        afterstates,
        frames.weights / frames.weights.sum(),
        np.concatenate(allowed).reshape(shape),
        np.concatenate(amounts, axis=1).reshape(-1, *shape),
        _stacked(to_after, after_done),
        np.concatenate(after_amounts, axis=1),
        _stacked(to_next, done),
    )


def _check_size(states: int, each: int, what: str) -> None:
    if states * each > MOST_ENTRIES:
        raise TooLarge(
            f"it has at least {states:,} states, each with {each:,} {what}, and the limit on "
            f"their product is {MOST_ENTRIES:,}"
        )


def _decisions(
    protocol: StateProtocol, terms: Terms, axes: Axes, met: Space, gains: Floats, some: Floats
) -> tuple[Bools, Floats, sparse.csr_array]:
    """For these states in every frame: what is allowed, each choice's terms, and where it leads."""
    states = some.repeat(len(gains), axis=0)
    outlook = protocol.runner.outlook(np.tile(gains, (len(some), 1)), states)
    amounts = terms.of_choices(outlook, states)
    chances = outlook.chances.reshape(len(outlook.chances), -1)
    after = outlook.after.reshape(*chances.shape, states.shape[1])
    charges = _cut_short(protocol, terms, axes, chances, after)
    return outlook.allowed, amounts.reshape(len(amounts), -1) + charges, met.add(chances, after)


def _endings(
    protocol: StateProtocol, terms: Terms, axes: Axes, met: Space, events: EventSample, some: Floats
) -> tuple[Floats, sparse.csr_array]:
    """For these afterstates: their mean terms (terms, afterstates), and where they lead."""
    states, rewards = events.follow(protocol, some)
    amounts = terms.on_state @ np.tensordot(events.chances, states, 1).T
    amounts[0] += rewards
    chances = events.chances[:, None].repeat(len(some), axis=1)
    amounts += _cut_short(protocol, terms, axes, chances, states)
    moves = met.add(chances, states)
    moves.sum_duplicates()
    return amounts, moves.copy()


def _cut_short(
    protocol: StateProtocol, terms: Terms, axes: Axes, chances: Floats, states: Floats
) -> Floats | float:
    """Keep unlimited buffers on their axes, in place, and return what the bits cut off add.

    They are charged for the least that they would wait, or a policy would seek the top to be rid
    of them. The result is (terms, rows), or 0.
    """
    charges: Floats | float = 0.0
    for place, axis in enumerate(axes.each):
        if axis.is_cut:
            over = (chances * np.maximum(states[..., place] - axis.high, 0)).sum(axis=0)
            for_waiting = terms.on_state[:, place].clip(0)
            for_waiting[0] = -protocol.scenario.delay_penalty
            charges = charges + np.outer(for_waiting, over * axis.high / axis.scale)
            np.minimum(states[..., place], axis.high, out=states[..., place])
    return charges


def _ends(axes: Axes) -> tuple[list[float], list[float]]:
    return [axis.low for axis in axes.each], [axis.high for axis in axes.each]


def _stacked(parts: tuple[sparse.csr_array, ...], columns: int) -> sparse.csr_array:
    whole = sparse.vstack(parts, format="csr")
    return sparse.csr_array((whole.data, whole.indices, whole.indptr), (whole.shape[0], columns))

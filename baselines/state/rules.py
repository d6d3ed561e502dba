"""The baselines of a model with state. Each chooses for a batch of frames, in NumPy."""

import dataclasses
from typing import NamedTuple

import numpy as np

from relay_baselines.markov.iteration import first_best
from relay_baselines.playing.state_loop import Situation, StateRule
from relay_baselines.prices.terms import Terms, drain_of
from relay_baselines.state.events import event_sample
from relay_baselines.state.space import Space, TooLarge
from relay_env import InputError
from relay_env.models import Amount, Outlook, StateProtocol
from relay_env.numerics import Floats, Ints

_GREEDY_OUTCOMES, _GREEDY_TAIL = 64, 1e-7  # of the events, over which `greedy` takes its mean
_GREEDY_TIE = 1e-9  # of a typical reward
# The best price of an unlimited buffer leaves its level to wander, and so to run dry for long
# spells. A price that is `_STEERING` higher at empty than at `STEERED_LEVEL` typical rates holds
# the level near there, and costs about a part in a thousand.
_STEERING, STEERED_LEVEL = 0.05, 30


class RandomRule(StateRule):
    """Chooses evenly among what is allowed."""

    def choose(self, protocol: StateProtocol, now: Situation, dice: np.random.Generator) -> Ints:
        return _drawn(protocol.runner.allowed(now.numbers, now.states), dice)


class GreedyRule(StateRule):
    """Takes this frame's best mean reward. A tie goes to more bits stored, then to the first."""

    def __init__(self, protocol: StateProtocol) -> None:
        self._events = None
        if any(protocol.penalties) and len(protocol.sizes):
            most = _GREEDY_OUTCOMES
            try:
                self._events = event_sample(protocol, most, most, tail=_GREEDY_TAIL)
            except TooLarge as error:
                raise InputError(f"greedy cannot average the events, since {error}.") from None

    def choose(self, protocol: StateProtocol, now: Situation, dice: np.random.Generator) -> Ints:
        outlook = protocol.runner.outlook(*now)
        scores = np.where(outlook.allowed, outlook.amounts[..., Amount.REWARD], -np.inf)
        if self._events:
            happens, penalties = outlook.chances > 0, np.zeros(outlook.chances.shape)
            penalties[happens] = self._events.follow(protocol, outlook.after[happens])[1]
            scores += (outlook.chances * penalties).sum(axis=0)
        tie = _GREEDY_TIE * protocol.typical_reward
        best, chosen = first_best(scores, tie)
        if not len(protocol.sizes):
            return chosen
        is_best = scores >= best[:, None] - tie
        return np.where(is_best, outlook.amounts[..., Amount.STORED], -1).argmax(axis=1)


class Values(NamedTuple):
    """What the policies of a mixture know of the future."""

    states: Space
    afterstates: Space
    after_values: Floats  # (policies, afterstates)
    visits: Floats  # (policies, states): each one's share of the mixture × its time in each state


@dataclasses.dataclass(frozen=True)
class ScoringRule(StateRule):
    """Takes the best weighted sum of the terms, plus any value of the state after the decision.

    Under limits it is a mixture of such policies. In each frame it draws one, with the odds of
    their visits to the present state. That gives the mixture's long-run means in a single run.

    Attributes:
        terms: The reward, and what is limited or priced.
        weights: (policies, terms). A row of zeros stands for choosing at random.
        shares: (policies,): their shares of the mixture.
        values: Their values. Without them, this is a price rule.
        tie: The margin within which scores count as equal.
    """

    terms: Terms
    weights: Floats
    shares: Floats
    values: Values | None = None
    tie: float = 0.0

    def choose(self, protocol: StateProtocol, now: Situation, dice: np.random.Generator) -> Ints:
        outlook, which = protocol.runner.outlook(*now), self._policies(now.states, dice)
        scores = self.scores(protocol, outlook, now.states, which)
        chosen = first_best(scores, self.tie)[1]
        if (is_random := np.count_nonzero(self.weights, axis=1) == 0).any():
            chosen = np.where(is_random[which], _drawn(outlook.allowed, dice), chosen)
        return chosen

    def scores(
        self,
        protocol: StateProtocol,
        outlook: Outlook,
        states: Floats,
        which: Ints,
        steers: bool = True,
    ) -> Floats:
        """(frames, choices), by the policy `which` of each frame. It is −inf where not allowed."""
        on_amounts = self.weights @ self.terms.on_amounts
        scores: Floats = np.where(outlook.allowed, 0.0, -np.inf)
        for amount in np.flatnonzero(on_amounts.any(axis=0)):
            scores += outlook.amounts[..., amount] * on_amounts[which, amount, None]
        for buffer in np.flatnonzero(self.terms.priced).tolist():
            losses = (self.weights @ self.terms.on_drain[:, buffer])[which]
            if steers and protocol.sizes[buffer] == np.inf:
                fill = states[:, buffer] / (STEERED_LEVEL * protocol.typical_rate)
                losses *= 1 + _STEERING * np.maximum(1 - fill, -2)
            scores += drain_of(outlook, states, buffer) * losses[:, None]
        if self.values:
            chances = outlook.chances.reshape(len(outlook.chances), -1)
            after = outlook.after.reshape(*chances.shape, states.shape[1])
            rows = which.repeat(scores.shape[1])
            later = self.values.afterstates.mean_of(self.values.after_values, rows, chances, after)
            scores += later.reshape(scores.shape)
        return scores

    def regrets(self, protocol: StateProtocol, gains: Floats, states: Floats, made: Ints) -> Floats:
        """How much less the choices `made` score than the best, by the mixture's main policy."""
        outlook, which = (
            protocol.runner.outlook(gains, states),
            np.full(len(made), self.shares.argmax()),
        )
        scores, rows = (
            self.scores(protocol, outlook, states, which, steers=False),
            np.arange(len(made)),
        )
        played = np.where(outlook.allowed[rows, made], made, outlook.allowed.argmax(axis=1))
        return scores.max(axis=1) - scores[rows, played]

    def _policies(self, states: Floats, dice: np.random.Generator) -> Ints:
        count, policies = len(states), len(self.shares)
        if policies == 1:
            return np.zeros(count, dtype=np.int64)
        if self.values is None:
            return _drawn(np.tile(self.shares, (count, 1)), dice)
        rows, each = np.tile(np.arange(policies), count), states.repeat(policies, axis=0)[None]
        odds = self.values.states.mean_of(self.values.visits, rows, np.ones((1, len(rows))), each)
        odds = odds.reshape(count, policies).clip(0)
        odds[:, self.shares.argmax()] += 1e-300  # for a state that none of them visits
        return _drawn(odds, dice)


def _drawn(odds: np.ndarray, dice: np.random.Generator) -> Ints:
    """A column for each row, with chances in proportion to the row's `odds`."""
    totals = odds.cumsum(axis=1)
    return (totals > dice.random((len(odds), 1)) * totals[:, -1:]).argmax(axis=1)

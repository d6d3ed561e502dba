"""The optimum of a model with state, and its policy, checked by play."""

import dataclasses
import functools
import math
from collections.abc import Iterator

import numpy as np

from relay_baselines.markov.mixing import Mixture, Unkeepable
from relay_baselines.playing.playout import Scheduler
from relay_baselines.playing.state_loop import MEANS, StatePlayout
from relay_baselines.playing.totals import REWARD
from relay_baselines.prices.terms import Terms
from relay_baselines.sampling.intervals import RULE_OF_THREE, half_width
from relay_baselines.sampling.memo import per_network
from relay_baselines.sampling.offers import is_transfer
from relay_baselines.sampling.progress import report
from relay_baselines.sampling.weighted import weighted_frames
from relay_baselines.state.axes import priced_buffers
from relay_baselines.state.mixtures import has_ways_of_no_return, visits
from relay_baselines.state.refining import Refined, refined
from relay_baselines.state.rules import STEERED_LEVEL, ScoringRule
from relay_baselines.state.space import TooLarge
from relay_env import InputError, Network
from relay_env.models import StateProtocol
from relay_env.numerics import Floats, Purpose, generator

_REACHES = 32, 256, 2048  # typical moves, at which an unlimited buffer is cut short, tried in turn
_SELDOM = 1e-6  # the share of the time that it may spend in the upper half of that
_REPLICAS, _WARM_UP, _FRAMES = 2048, 64, 256  # of a check by play
_CALIBRATIONS = 3  # at most
_PLAINLY = 1.5  # half-widths
_ROUNDING = 1e-9  # relative
_CUT_IT = (
    "To cut it, give variables fewer values, cap ages and queues lower, or use fewer of them. "
    "afterstate can still learn it."
)
_FROM_THE_START = (
    "Some states cannot be returned to once they are left, as with a battery that is never "
    "refilled. So the long run may depend on the start, and the optimum is that from the start."
)


class _Unknown(Exception):
    """The optimum cannot be found. The message says why."""


@dataclasses.dataclass(frozen=True)
class _Check:
    """A rule, and where its replicas start."""

    network: Network
    rule: ScoringRule
    number: int = 0  # of its random stream

    @functools.cached_property
    def terms(self) -> Floats:
        """(replicas, terms): their means in play. Replicas start in the rule's long-run states."""
        report("playing the optimal policy")
        protocol, terms = self.network.protocol_as(StateProtocol), self.rule.terms
        rng = generator(Purpose.CHECKING, self.number)
        queues, priced = self.starts(_REPLICAS, rng)[:, None], np.flatnonzero(terms.priced)
        queues[:, 0, priced] = STEERED_LEVEL * protocol.typical_rate
        stream, scheduler = self.network.stream(_REPLICAS, rng), Scheduler(self.rule, dice=rng)
        playout = StatePlayout(self.network, stream, queues, scheduler)
        # A steered level is slow to settle, and limits need a closer look than a reward does.
        playout.skip(_WARM_UP * (8 if len(priced) else 1))
        frames = _FRAMES * (2 if len(terms.bounds) else 1)
        means = playout.play(frames).sums / frames
        measures, state = np.split(means[:, MEANS:], [len(protocol.layout.measures)], axis=1)
        on_measures = terms.on_amounts[:, terms.on_amounts.shape[1] - measures.shape[1] :]
        found = measures @ on_measures.T + state @ terms.on_state.T
        found[:, 0] = means[:, REWARD]
        return found

    @property
    def reward(self) -> tuple[float, float]:
        """The mean reward in play, and its 95% half-width."""
        rewards = self.terms[:, 0]
        return float(rewards.mean()), math.hypot(half_width(rewards), self.unseen)

    @property
    def unseen(self) -> float:
        """What events that are too rare to have shown could add to the mean reward."""
        return RULE_OF_THREE * float(self.rule.terms.units[0]) / (_REPLICAS * _FRAMES)

    def starts(self, count: int, rng: np.random.Generator) -> Floats:
        assert self.rule.values
        shares = self.rule.values.visits.sum(axis=0)
        return self.rule.values.states.points(
            rng.choice(len(shares), count, p=shares / shares.sum())
        )


@dataclasses.dataclass(frozen=True)
class StateOptimum:
    """The best long-run mean reward within any limits.

    Attributes:
        rate: That reward.
        error: An estimated bound on its error.
        loss: An estimate of the most that `rule` earns below it.
        states: How many states it was solved on.
        multipliers: By name, what one unit more of slack in each limit would be worth.
        notes: Caveats.
        values: (states,): how much more each state earns in all than the start does.
    """

    rate: float
    error: float
    loss: float
    states: int
    multipliers: dict[str, float]
    notes: list[str]
    values: Floats
    _check: _Check

    @property
    def rule(self) -> ScoringRule:
        """The optimal policy."""
        return self._check.rule

    @property
    def played(self) -> tuple[float, float]:
        """The rule's mean reward on fresh draws, and its 95% half-width."""
        return self._check.reward

    def value_of(self, states: Floats) -> Floats:
        """`values`, with any prices, at `states` (…, state)."""
        assert self.rule.values
        space, main = self.rule.values.states, self.rule.shares.argmax()
        if states.shape[-1:] != (len(space.axes),) or not np.isfinite(states).all():
            raise InputError(f"Give states of {len(space.axes)} numbers: levels, then variables.")
        rows = states.reshape(math.prod(states.shape[:-1]), len(space.axes))
        found = space.values_at(self.values, rows.clip([axis[0] for axis in space.axes], None))
        prices = -self.rule.weights[main] @ self.rule.terms.on_drain
        return (found + rows[:, : len(prices)] @ prices).reshape(states.shape[:-1])[()]


def state_optimum(network: Network) -> StateOptimum | str:
    """Solve a model with state as if its frames were independent and its CSI on time.

    Returns:
        The optimum, or a few sentences on why it is not known.

    Raises:
        InputError: If no policy keeps its limits, or the model gives a value that cannot be.
    """
    return _state_optimum(network.replace(correlation=0, csi_delay=0))


@per_network
def _state_optimum(network: Network) -> StateOptimum | str:
    protocol = network.protocol_as(StateProtocol)
    terms = Terms.of(protocol, protocol.layout.limits, priced_buffers(protocol))
    unknown = f"The optimum of {protocol.title} is not known, since"
    try:
        return _checked(network, terms, _on_long_enough_axes(network, terms))
    except TooLarge as error:
        return f"{unknown} {error}. {_CUT_IT}"
    except _Unknown as error:
        return f"{unknown} {error}. Give that buffer a size, or give a delay_penalty."
    except Unkeepable as error:
        raise terms.refusal(protocol.title, error) from None


def _on_long_enough_axes(network: Network, terms: Terms) -> Refined:
    """Solve with each unlimited buffer cut short at a level that the best policy seldom nears."""
    protocol = network.protocol_as(StateProtocol)
    touches_priced = np.r_[terms.priced, False, False][protocol.routes].any(axis=-1)
    if (touches_priced & is_transfer(protocol.routes)).any():
        raise _Unknown("bits pass between an infinite buffer and another buffer")
    cut = np.flatnonzero(np.isinf(protocol.sizes) & ~terms.priced)
    for reach in _REACHES:
        found = refined(network, terms, reach)
        if not len(cut):
            return found
        space, shares = found.optimiser.tables.states, visits(found.mixture).sum(axis=0)
        tops = np.array([space.axes[buffer][-1] for buffer in cut.tolist()])
        high = shares @ (space.points()[:, cut] > tops / 2)
        if high.max() <= _SELDOM:
            lost = protocol.scenario.delay_penalty * float(high @ tops)
            return found._replace(error=found.error + lost + high.sum() * terms.units[0])
    name = protocol.buffer_names[cut[high.argmax()]]
    raise _Unknown(f"the best policy lets the unlimited buffer {name} grow, perhaps for ever")


def _checked(network: Network, terms: Terms, found: Refined) -> StateOptimum:
    """The optimum with its caveats. Unless it is exact, its error allows for what play shows."""
    optimiser, best, rate, error, is_exact, _ = found
    if terms.priced.any():
        _check_nothing_is_held_back(network, optimiser.rule(best))
    mixture, caveat = optimiser.playable(best, terms.bounds)
    notes = [_FROM_THE_START] * has_ways_of_no_return(optimiser.tables)
    check = _Check(network, optimiser.rule(mixture))
    loss, multipliers = error + best.reward - mixture.reward, best.multipliers
    if terms.priced.any() or not is_exact:
        mixture, caveat, check = _calibrated(found, terms, mixture, caveat, check)
        if not (notes or caveat):  # With those caveats, a short play says little of the long run.
            rate, error = _with_play(found, check)
        played, margin = check.reward
        loss = max(rate + error - played + margin, 0)
        loss = loss if len(terms.bounds) else min(loss, 2 * error)
    notes += [caveat] * bool(caveat)
    if is_exact:
        slopes = optimiser.slopes(best, terms.bounds)
        multipliers = slopes.mean(axis=1)
        notes += _on_corners(terms, slopes)
    return StateOptimum(
        float(rate),
        float(error + _ROUNDING * abs(rate)),
        float(loss),
        len(optimiser.tables.states),
        terms.multipliers(multipliers),
        notes,
        mixture.columns[mixture.shares.argmax()].policy.solution.values,
        check,
    )


def _with_play(found: Refined, check: _Check) -> tuple[float, float]:
    """The optimum and its error, changed if the policy's play plainly disagrees with them."""
    terms, rate, error = check.rule.terms, found.rate, found.error
    count = len(terms.limits)
    # What the policy earns, and would earn with the slack that it leaves in the limits.
    slack = terms.bounds[:count] - check.terms[:, 1 : 1 + count]
    rewards = check.terms[:, 0] + slack @ found.mixture.multipliers[:count]
    earned, noise = float(rewards.mean()), math.hypot(half_width(rewards), check.unseen)
    if earned - 2 * noise > rate + error:  # No optimum is below what a policy surely reaches.
        return earned, earned - rate + noise
    if earned + 2 * noise < rate - error and not terms.priced.any():  # Steering costs a little.
        return rate, rate - earned + noise
    return rate, error


def _on_corners(terms: Terms, slopes: Floats) -> Iterator[str]:
    for limit, (more, less), unit in zip(terms.limits, slopes, terms.units[1:], strict=False):
        if not math.isclose(more, less, rel_tol=0.02, abs_tol=1e-6 * terms.units[0] / unit):
            yield (
                f"The optimum has a corner at {limit}. A unit more of slack is worth {more:.4g}, "
                f"and a unit less costs {less:.4g}. The multiplier is their mean."
            )


def _calibrated(
    found: Refined, terms: Terms, mixture: Mixture, caveat: str, check: _Check
) -> tuple[Mixture, str, _Check]:
    """A mixture that keeps the limits in play, where the grid and the samples are not quite true.

    Each bound is moved by what play adds to its mean, and by the half-width of that measurement.
    """
    count = len(terms.limits)
    for number in range(1, _CALIBRATIONS + 1 if count else 0):
        means = check.terms[:, 1 : 1 + count]
        played, margins = means.mean(axis=0), half_width(means)
        excess = played - terms.bounds[:count]
        if found.is_finer_than_play and (excess <= _PLAINLY * margins).all():
            break
        is_close = (excess >= -3 * margins) | (mixture.multipliers[:count] == 0)
        if ((excess <= (-margins if number == 1 else 0)) & is_close).all():
            break
        bounds = terms.bounds.copy()
        bounds[:count] = mixture.means[1 : 1 + count] - excess - margins
        try:
            mixture, caveat = found.optimiser.playable(found.optimiser.best(bounds), bounds)
        except Unkeepable:  # The limits leave no room.
            break
        check = _Check(check.network, found.optimiser.rule(mixture), number)
    return mixture, caveat, check


def _check_nothing_is_held_back(network: Network, rule: ScoringRule) -> None:
    """A price assumes that a buffer never runs dry. Refuse if a policy would gain by letting it."""
    protocol, gains = network.protocol_as(StateProtocol), weighted_frames(network, 2**12).gains
    rng = np.random.default_rng(0)
    gains = gains[rng.integers(len(gains), size=2**12)]
    states, which = (
        _Check(network, rule).starts(len(gains), rng),
        np.full(len(gains), rule.shares.argmax()),
    )

    def best_scores(levels: Floats) -> Floats:
        outlook = protocol.runner.outlook(gains, levels)
        return rule.scores(protocol, outlook, levels, which, steers=False).max(axis=1)

    ample = best_scores(states)
    for buffer in np.flatnonzero(rule.terms.priced):
        dry = states.copy()
        dry[:, buffer] = 0
        if np.maximum(best_scores(dry) - ample, 0).mean() > 1e-4 * rule.terms.units[0]:
            name = protocol.buffer_names[buffer]
            raise _Unknown(f"a policy may gain by keeping the unlimited buffer {name} empty")

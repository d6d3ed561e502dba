"""The planner: the policy that is greedy in a value function of the levels and the gains."""

import math
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from relay_baselines.memory.features import Basis, Scratch, describe
from relay_baselines.memory.fitting import Fit, fit_values, stages
from relay_baselines.memory.transitions import MarkovLaw, law_of, sample_transitions
from relay_baselines.optimum.subproblem import priced_buffers
from relay_baselines.optimum.value_function import independent_values
from relay_baselines.playing.playout import Playout, Scheduler
from relay_baselines.playing.rule import Rule
from relay_baselines.playing.tally import REWARD
from relay_baselines.playing.value_grid import locate
from relay_baselines.prices.lambdas import tune_lambdas
from relay_baselines.sampling.draws import power_of_two
from relay_baselines.sampling.intervals import half_width
from relay_baselines.sampling.memo import per_network
from relay_baselines.sampling.offers import DIRECT
from relay_baselines.sampling.progress import report
from relay_env import Network
from relay_env.frame import DL_IN, DL_OUT, UL_IN, UL_OUT, Backlogged, Decoded, move
from relay_env.numerics import Floats, Ints, Purpose, Singles, generator, inlined

MOST_TURNS = 32  # beyond it, round robin's turns are too many to fit, and far apart in any case
_SAMPLES = 2**15  # for two users; more users get fewer, since each sample costs more
_FEWEST_SAMPLES = 2**12
_TRIAL_REPLICAS, _TRIAL_FRAMES = 16, 2048
_TWO_USERS_WORK = 12  # shortlisted choices × turns that still get all the samples
# A price that balances an infinite buffer is known only roughly, so it falls as the queue grows.
_PRICE_SLOPE, _TARGET_LEVEL = 1e-4, 500.0  # per frame's bits, and in frames' bits


class PlannerRule(NamedTuple):
    """The fits of all subproblems, padded to one size."""

    forecasts: Floats  # these four are their bases
    kept_modes: Ints
    modes: Ints
    ridges: Singles
    mixing: Singles  # (subproblems, features, rank)
    components: Singles  # (subproblems, 1 or the kept choices, UL points, DL points, rank)
    points: Ints  # (subproblems, 2)
    levels: Floats  # (subproblems, 2, most points)
    prices: Floats  # (subproblems, 2, 2): each buffer's price when empty, and its fall for a bit
    scratch: Scratch
    weights: Singles  # scratch space: (rank,)

    def for_one_thread(self) -> "PlannerRule":
        scratch = Scratch._make(array.copy() for array in self.scratch)
        return self._replace(scratch=scratch, weights=self.weights.copy())

    def choose(self, protocol: Backlogged, seen: Decoded, out: Ints) -> None:
        """Compiled."""
        for env in range(len(out)):
            turn, scratch = seen.turn[env], self.scratch
            for slot in range(out.shape[1]):
                n = turn * out.shape[1] + slot
                basis = Basis(self.forecasts[n], self.kept_modes[n], self.modes[n], self.ridges[n])
                describe(protocol, basis, seen.gains[env], (turn, slot), scratch)
                self.weights[:] = 0
                for feature in range(len(scratch.features)):
                    value, mixing = scratch.features[feature], self.mixing[n, feature]
                    for component in range(len(mixing)):
                        self.weights[component] += value * mixing[component]
                best = _best_rank(self, protocol, n, seen.queues[env, turn])
                out[env, slot] = scratch.listed[best]


@inlined
def _best_rank(rule: PlannerRule, protocol: Backlogged, n: int, levels: Floats) -> int:
    """The place in the shortlist of subproblem `n`'s best choice."""
    ul, dl, scratch = levels[0], levels[1], rule.scratch
    ul_price = min(max(rule.prices[n, 0, 0] - rule.prices[n, 0, 1] * ul, 0.0), 1.0)
    dl_price = min(max(rule.prices[n, 1, 0] - rule.prices[n, 1, 1] * dl, 0.0), 1.0)
    is_late = rule.components.shape[1] > 1
    best, best_score = 0, -math.inf
    for number in range(len(scratch.kept) if is_late else len(scratch.listed)):
        rank = scratch.kept[number] if is_late else number
        rates = scratch.offers[rank]
        ul_in, ul_out, next_ul = move(ul, protocol.ul_buffer, rates[UL_IN], rates[UL_OUT])
        dl_in, dl_out, next_dl = move(dl, protocol.dl_buffer, rates[DL_IN], rates[DL_OUT])
        ul_worth = ul_out + ul_price * (ul_in - ul_out)
        dl_worth = dl_out + dl_price * (dl_in - dl_out)
        if (
            is_late
        ):  # Q holds the whole reward, but with a priced buffer never dry and its price fixed
            score = _value(rule, n, number, ul, dl)
            if rule.prices[n, 0, 1]:
                score += ul_worth - _at_target_price(rule.prices[n, 0], rates[UL_IN], rates[UL_OUT])
            if rule.prices[n, 1, 1]:
                score += dl_worth - _at_target_price(rule.prices[n, 1], rates[DL_IN], rates[DL_OUT])
        else:
            score = rates[DIRECT] + ul_worth + dl_worth + _value(rule, n, 0, next_ul, next_dl)
        if score > best_score:
            best, best_score = rank, score
    return best


@inlined
def _at_target_price(price: Floats, feed: float, drain: float) -> float:
    return drain + (price[0] - _PRICE_SLOPE * _TARGET_LEVEL) * (feed - drain)


@inlined
def _value(rule: PlannerRule, n: int, number: int, ul: float, dl: float) -> float:
    low, high, weight = locate(rule.levels[n, 0], rule.points[n, 0], ul)
    left, right, share = locate(rule.levels[n, 1], rule.points[n, 1], dl)
    table, total = rule.components[n, number], np.float64(0)
    for row, row_weight in ((low, 1 - weight), (high, weight)):
        for column, column_weight in ((left, 1 - share), (right, share)):
            corner, value = table[row, column], np.float32(0)
            for component in range(len(corner)):
                value += rule.weights[component] * corner[component]
            total += row_weight * column_weight * value
    return total


def needs_planning(network: Network) -> bool:
    """If not, the independent-frame solution is the planner."""
    scenario = network.scenario
    if scenario.independent_frames or network.protocol.turns > MOST_TURNS:
        return False
    return bool(scenario.csi_delay) or not all(priced_buffers(network))


def planner_rule(network: Network) -> PlannerRule | Rule:
    """The planner for this network's channel. On a trace it learns from all the span's rows."""
    if not needs_planning(network):
        return independent_values(network).rule
    rule = rule_of(planner_fits(network), tune_lambdas(network).ceiling)
    if law_of(network.scenario) is None:  # a short or odd trace can mislead the fit
        plain = independent_values(network).rule
        behind = _trial(network, plain) - _trial(network, rule)
        if behind.mean() > half_width(behind):
            return plain
    return rule


def _trial(network: Network, rule: PlannerRule | Rule) -> Floats:
    """Each replica's reward on the channel that the planner was fitted to."""
    stream = network.stream(_TRIAL_REPLICAS, generator(Purpose.PLANNING, 2))
    queues = network.empty_queues(_TRIAL_REPLICAS)
    queues[..., np.array(priced_buffers(network))] = balanced_level(network)
    playout, values = Playout(network, stream, queues, Scheduler(rule)), independent_values(network)
    return playout.play(_TRIAL_FRAMES).totals[:, REWARD] + values.worth(queues)


@per_network
def planner_fits(network: Network) -> list[Fit]:
    scenario = network.scenario
    law = law_of(scenario)
    return fit_subproblems(network, law, law is None or scenario.correlation > 0)


def fit_subproblems(network: Network, law: MarkovLaw | None, has_memory: bool = True) -> list[Fit]:
    protocol = network.protocol
    fits: list[Fit] = []
    work = protocol.shortlist_size * protocol.turns
    count = power_of_two(_SAMPLES * _TWO_USERS_WORK / work, _FEWEST_SAMPLES, _SAMPLES)
    sample, parts = sample_transitions(network, law, count), stages(network)
    with threadpool_limits(1, "blas"):  # threaded products round differently for each thread count
        for stage, guess in parts:
            report(f"planner, {len(fits) / len(parts):.0%}")
            fits.append(fit_values(stage, guess, sample, has_memory))
    return fits


def rule_of(fits: list[Fit], rate: float) -> PlannerRule:
    """`rate` is about a frame's bits. With 0, the prices of infinite buffers stay fixed."""
    points = np.array([[len(levels) for levels in fit.stage.grid] for fit in fits], dtype=np.int64)
    rank, choices = fits[0].components.shape[:2]
    components = np.zeros((len(fits), choices, *points.max(axis=0), rank), dtype=np.float32)
    levels, prices = np.zeros((len(fits), 2, points.max())), np.zeros((len(fits), 2, 2))
    for number, (fit, (rows, columns)) in enumerate(zip(fits, points, strict=True)):
        levels[number, 0, :rows], levels[number, 1, :columns] = fit.stage.grid
        components[number, :, :rows, :columns] = np.moveaxis(fit.components, 0, -1)
        prices[number, :, 0] = fit.stage.prices
        if rate:
            prices[number, fit.stage.priced] += _PRICE_SLOPE * np.array([_TARGET_LEVEL, 1 / rate])
    bases = (np.stack(arrays) for arrays in zip(*(fit.basis for fit in fits), strict=True))
    basis, mixing = fits[0].basis, np.stack([fit.mixing for fit in fits])
    scratch = Scratch.for_basis(
        fits[0].stage.network.protocol, len(basis.kept_modes), len(mixing[0])
    )
    weights = np.empty(rank, dtype=np.float32)
    return PlannerRule._make((*bases, mixing, components, points, levels, prices, scratch, weights))


def balanced_level(network: Network) -> float:
    """Where the planner means to hold an infinite buffer, in bits per symbol."""
    return _TARGET_LEVEL * tune_lambdas(network).ceiling

"""The planner: the policy that is greedy in a value function of the levels and the gains."""

import copy
import math
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from relay_baselines.memory.features import Basis, Scratch, describe
from relay_baselines.memory.fitting import Fit, fit_values, stages
from relay_baselines.memory.transitions import law_of, sample_transitions
from relay_baselines.optimum.limits import priced_buffers
from relay_baselines.optimum.value_function import independent_values
from relay_baselines.playing.playout import Playout, Scheduler
from relay_baselines.playing.rule import Rule
from relay_baselines.playing.totals import REWARD
from relay_baselines.prices.lambdas import tune_lambdas
from relay_baselines.sampling.draws import power_of_two
from relay_baselines.sampling.grid import (
    Corners,
    Grid,
    find_corners,
    grid_at,
    stacked,
    stacked_grids,
)
from relay_baselines.sampling.intervals import half_width
from relay_baselines.sampling.memo import per_network
from relay_baselines.sampling.offers import flow_worths
from relay_baselines.sampling.progress import report
from relay_env import Network
from relay_env.channels import FadingLaw
from relay_env.frame import Decoded, FlowProtocol, cut_flows, move_bits
from relay_env.numerics import Floats, Ints, Purpose, Singles, generator, inlined

# Round robin with more users than this is not planned. Fitting every turn would be slow, and a
# user's turns are then so far apart that little memory is left between them.
MOST_TURNS = 32
_SAMPLES = 2**15  # for two users; more users get fewer, since each sample costs more
_FEWEST_SAMPLES = 2**12
_TRIAL_REPLICAS, _TRIAL_FRAMES = 16, 2048
_TWO_USERS_WORK = 12  # shortlisted choices × turns that still get all the samples
# The price that balances an infinite buffer is known only roughly. So the planner uses that price
# at a target level, and lowers it as the queue grows. Both constants count in one frame's bits.
_PRICE_SLOPE, _TARGET_LEVEL = 1e-4, 500.0


class PlannerRule(NamedTuple):
    """The fits of all subproblems, padded to one size. The first axis is the subproblem."""

    bases: Basis  # stacked
    grids: Grid  # stacked
    mixing: Singles  # (subproblems, features, rank)
    components: Singles  # (subproblems, 1 or the kept choices, points, rank)
    prices: Floats  # (subproblems, buffers): for a buffer with no grid, its price when empty
    price_falls: Floats  # the same shape: how much each bit in the buffer lowers that price
    fitted_worths: Floats  # (subproblems, listed, flows): what the fit takes each flow to be worth
    sizes: Floats  # (buffers,)
    scratch: Scratch  # this field and those below are scratch space
    corners: Corners
    weights: Singles  # (rank,): of the components, in this frame
    sent: Floats  # (flows,)
    after: Floats  # (buffers,)

    def for_one_thread(self) -> "PlannerRule":
        """A copy with scratch space of its own."""
        names = "scratch", "corners", "weights", "sent", "after"
        return self._replace(**{name: copy.deepcopy(getattr(self, name)) for name in names})

    def choose(self, protocol: FlowProtocol, seen: Decoded, out: Ints) -> None:
        """Compiled. Fill `out` (envs, slots) with the best choices."""
        scratch, b = self.scratch, self.bases
        for env in range(len(out)):
            turn = seen.turn[env]
            for slot in range(out.shape[1]):
                n = turn * out.shape[1] + slot
                basis = Basis(b[0][n], b[1][n], b[2][n], b[3][n], b[4][n], b[5][n])
                describe(protocol, basis, seen.gains[env], (turn, slot), scratch)
                self.weights[:] = 0
                for feature in range(len(scratch.features)):
                    value, mixing = scratch.features[feature], self.mixing[n, feature]
                    for component in range(len(mixing)):
                        self.weights[component] += value * mixing[component]
                out[env, slot] = scratch.listed[_best_place(self, n, seen.queues[env, turn]), 0]


@inlined
def _best_place(rule: PlannerRule, n: int, levels: Floats) -> int:
    """The place in the shortlist of subproblem `n`'s best choice."""
    scratch, after, is_late = rule.scratch, rule.after, rule.components.shape[1] > 1
    best, best_score = 0, -math.inf
    for number in range(len(scratch.kept) if is_late else len(scratch.scores)):
        place = scratch.kept[number] if is_late else number
        offered, routes = scratch.offers[place, :, 0], rule.bases.routes[n, place]
        cut_flows(routes, offered, levels, rule.sizes, rule.sent)
        for buffer in range(len(levels)):
            after[buffer] = levels[buffer]
        score = move_bits(routes, rule.sent, rule.sizes, after)
        if is_late:
            # Q already includes the reward, but it assumes that a priced buffer never runs dry
            # and has a fixed price. For those buffers' flows, take out what Q assumed and put
            # in what is really sent.
            score = _value(rule, n, number, levels)
            for flow in range(len(routes)):
                source, target = routes[flow, 0], routes[flow, 1]
                if max(source, target) >= 0 and rule.price_falls[n, max(source, target)]:
                    score += rule.sent[flow] * (source >= 0)
                    score -= offered[flow] * rule.fitted_worths[n, place, flow]
        else:
            score += _value(rule, n, 0, after)
        for buffer in range(len(levels)):
            price = rule.prices[n, buffer] - rule.price_falls[n, buffer] * levels[buffer]
            if rule.price_falls[n, buffer] or not is_late:
                score += min(max(price, 0.0), 1.0) * (after[buffer] - levels[buffer])
        if score > best_score:
            best, best_score = place, score
    return best


@inlined
def _value(rule: PlannerRule, n: int, number: int, levels: Floats) -> float:
    """The fitted value at these levels, for the gains that `rule.weights` describes."""
    total = 0.0
    for corner in range(find_corners(grid_at(rule.grids, n), levels, rule.corners)):
        components, value = rule.components[n, number, rule.corners.points[corner]], np.float32(0)
        for component in range(len(components)):
            value += rule.weights[component] * components[component]
        total += rule.corners.weights[corner] * value
    return total


def needs_planning(network: Network) -> bool:
    """Whether the planner differs from the solution for independent frames."""
    scenario = network.scenario
    if scenario.independent_frames or network.protocol.turns > MOST_TURNS:
        return False
    return bool(scenario.csi_delay) or not all(priced_buffers(network))


def planner_rule(network: Network) -> PlannerRule | Rule:
    """The planner for this network's channel. On a trace it learns from all the span's rows."""
    if not needs_planning(network):
        return independent_values(network).rule
    rule = rule_of(planner_fits(network), tune_lambdas(network).ceiling)
    # A short or unusual trace can mislead the fit, so it must hold its own in a trial.
    if law_of(network.scenario) is None:
        plain = independent_values(network).rule
        behind = _trial(network, plain) - _trial(network, rule)
        if behind.mean() > half_width(behind):
            return plain
    return rule


def _trial(network: Network, rule: PlannerRule | Rule) -> Floats:
    """Each replica's reward on the channel that the planner was fitted to."""
    stream = network.stream(_TRIAL_REPLICAS, generator(Purpose.PLANNING, 2))
    queues = network.empty_queues(_TRIAL_REPLICAS)
    queues[..., priced_buffers(network)] = balanced_level(network)
    playout, values = Playout(network, stream, queues, Scheduler(rule)), independent_values(network)
    return playout.play(_TRIAL_FRAMES).sums[:, REWARD] + values.worth(queues)


@per_network
def planner_fits(network: Network) -> list[Fit]:
    """The fitted value function of each subproblem."""
    law = law_of(network.scenario)
    return fit_subproblems(network, law, law is None or network.scenario.correlation > 0)


def fit_subproblems(network: Network, law: FadingLaw | None, has_memory: bool = True) -> list[Fit]:
    """Fit each subproblem on one sample of `law`, or with None, of the network's own channel."""
    protocol = network.flows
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
    """The compiled rule that follows these fits.

    `rate` is roughly the bits of one frame, and sets how fast an infinite buffer's price falls as
    its queue grows. With 0, that price stays fixed.
    """
    protocol, stages = fits[0].stage.network.flows, [fit.stage for fit in fits]
    falls = np.array([stage.priced for stage in stages]) * (_PRICE_SLOPE / rate if rate else 0.0)
    grids = stacked_grids([stage.grid for stage in stages])
    return PlannerRule(
        bases=Basis._make(map(stacked, zip(*(fit.basis for fit in fits), strict=True))),
        grids=grids,
        mixing=stacked([fit.mixing for fit in fits]),
        components=stacked([np.moveaxis(fit.components, 0, -1) for fit in fits]),
        prices=np.array([stage.prices for stage in stages]) + falls * _TARGET_LEVEL * rate,
        price_falls=falls,
        fitted_worths=stacked([flow_worths(fit.basis.routes, fit.stage.prices) for fit in fits]),
        sizes=protocol.buffer_sizes,
        scratch=Scratch.for_basis(protocol, fits[0].basis),
        corners=Corners.for_grid(grids),
        weights=np.empty(len(fits[0].components), dtype=np.float32),
        sent=np.empty(protocol.routes.shape[1]),
        after=np.empty_like(protocol.buffer_sizes),
    )


def balanced_level(network: Network) -> float:
    """Where the planner means to hold an infinite buffer, in bits per symbol."""
    return _TARGET_LEVEL * tune_lambdas(network).ceiling

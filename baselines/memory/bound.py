"""The tightest upper bound that we have on a network's long-run mean reward."""

import dataclasses
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from relay_baselines import holdout
from relay_baselines.memory.fitting import Fit, stages
from relay_baselines.memory.hindsight import beyond_the_grid, hindsight_bound
from relay_baselines.memory.planner import (
    balanced_level,
    needs_planning,
    planner_fits,
    planner_rule,
    rule_of,
)
from relay_baselines.memory.relaxation import NEXT_SAMPLES, gap_on_path
from relay_baselines.memory.transitions import law_of
from relay_baselines.optimum.check import Play, played_rate
from relay_baselines.optimum.limits import priced_buffers, why_no_optimum
from relay_baselines.optimum.solver import solve_optimum
from relay_baselines.optimum.value_function import check_backlogged, independent_values
from relay_baselines.prices.control_variate import ceiling_error
from relay_baselines.prices.lambdas import tune_lambdas
from relay_baselines.prices.with_limits import ceiling_of, why_no_prices
from relay_baselines.sampling.draws import power_of_two
from relay_baselines.sampling.intervals import half_width
from relay_baselines.sampling.memo import holding_solutions, per_network
from relay_baselines.sampling.progress import report
from relay_baselines.sampling.threads import thread_map
from relay_baselines.state import state_optimum
from relay_env import InputError, Network
from relay_env.channels import FadingLaw
from relay_env.models import StateProtocol
from relay_env.network import EnvLike
from relay_env.numerics import Floats, Purpose, generator
from relay_env.simulation.wrapping import bare_network

_PATHS = 8  # of gains, on which the gap is measured
_FINE_PATHS = 4  # further paths that are solved on two grids, to measure the grid's error
_FINE_SHARE = 4  # those paths are this many times shorter
_FRAMES = (2**9, 2**12)  # fewest and most on a path
_WORK = 2**28  # frames × samples × grid points × choices on a path: about a second
_MOST_OVERRUN = 16  # the shortest paths may take this many times that work
_SAMPLE_COST = 256  # drawing a sample takes as long as working on this many grid points
_NEVER_DRY = 1e6  # bits per symbol: a starting level that no play can use up
_WARM_UP = 1024  # frames; few are needed, since replicas start near their long-run levels
_LONG_BUFFER = 8  # a buffer is long if it holds this many frames' bits, at the ceiling's rate
_MOST_USERS = 128  # with more, even short paths take minutes

BOUND_KINDS = {
    "optimum": "the optimum itself",
    "relaxation": "an information relaxation",
    "hindsight": "the best schedule in hindsight",
    "ceiling": "the ceiling",
}


@dataclasses.dataclass(frozen=True)
class UpperBound:
    """A rate that no policy's long-run mean reward exceeds.

    Attributes:
        rate: The bound, in bit/s/Hz.
        error: Its uncertainty, in bit/s/Hz: the half-width of a 95% interval for the sampling, plus
            an estimate for the grid.
        kind: How it was found: "optimum", "relaxation", "hindsight" or "ceiling".
    """

    rate: float
    error: float
    kind: str


def upper_bound(env: EnvLike) -> UpperBound:
    """Bound the long-run mean reward of every policy from above.

    Args:
        env: A relay environment (single or vector, wrapped or not), or a `Network`.

    Returns:
        The optimum, where that is known. Otherwise the lowest of an information relaxation, the
        hindsight bound and the ceiling. A system model then has only the ceiling.

    Raises:
        InputError: If the network has traffic, or is a model with neither optimum nor ceiling.
    """
    network = check_backlogged(bare_network(env))
    has_state = isinstance(network.protocol, StateProtocol)
    if not (reason := why_no_optimum(network)):
        optimum: Any = state_optimum(network) if has_state else solve_optimum(network)
        return UpperBound(optimum.rate, optimum.error, "optimum")
    if has_state:
        if no_prices := why_no_prices(network):
            raise InputError(f"{reason} {no_prices}")
        return UpperBound(*ceiling_of(network)[:2], "ceiling")
    # A longer CSI delay is treated as a delay of one frame. Showing the scheduler more keeps the
    # bound valid, and a real policy can learn about the last frame's gains from its queues anyway.
    with holding_solutions():
        return _upper_bound(network.replace(csi_delay=min(network.scenario.csi_delay, 1)))


def planner_rate(env: EnvLike) -> tuple[float, tuple[float, float]]:
    """Measure the planner's mean reward on fresh channels. It bounds the optimum from below.

    Args:
        env: A relay environment (single or vector, wrapped or not), or a `Network`.

    Returns:
        The mean reward and its 95% interval (low, high), in bit/s/Hz.

    Raises:
        InputError: If the network has traffic.
    """
    network = check_backlogged(bare_network(env))
    if not why_no_optimum(network):
        optimum = solve_optimum(network)
        return optimum.played_rate, optimum.played_ci95
    if network.scenario.system_model:
        raise InputError(f"A system model has no planner. {why_no_optimum(network)}")
    rate, margin = _planner_rate(network, network.scenario.span_was_given)
    return rate, (rate - margin, rate + margin)


@per_network
def _planner_rate(network: Network, span_was_given: bool) -> tuple[float, float]:
    """The planner's rate, and the half-width of its interval.

    `span_was_given` is only a key for the cache. Two networks that differ in it compare equal, yet
    their planners are fitted on different rows.
    """
    rule = planner_rule(network.replace(trace_span=holdout.fitting_span(network.scenario)))
    play = Play(network, rule, balanced_level(network), _WARM_UP)
    return played_rate(independent_values(network), play)


@per_network
def _upper_bound(network: Network) -> UpperBound:
    bounds = [UpperBound(tune_lambdas(network).ceiling, ceiling_error(network), "ceiling")]
    if network.scenario.system_model or network.scenario.users > _MOST_USERS:
        return bounds[0]
    law = law_of(network.scenario)
    if law and needs_planning(network) and _can_relax(network):
        fits = planner_fits(network)
        report("playing the planner")
        played = None if any(priced_buffers(network)) else _planner_rate(network, False)
        bounds.append(relaxation_bound(network, fits, law, played))
    is_tight = bounds[-1].kind == "relaxation" and not _is_long(network)
    if not is_tight and not all(priced_buffers(network)):
        report("hindsight bound")
        bounds.append(UpperBound(*hindsight_bound(network), "hindsight"))
    below_ceiling = [bound for bound in bounds if bound.rate <= bounds[0].rate]
    return min(below_ceiling, key=lambda bound: bound.rate + bound.error)


def relaxation_bound(
    network: Network, fits: list[Fit], law: FadingLaw, played: tuple[float, float] | None = None
) -> UpperBound:
    """The planner's rate plus the gap that `relaxation.py` defines.

    `played` is that rate and its half-width, if they are known already. An infinite buffer is
    relaxed to one that never runs dry.
    """
    frames = power_of_two(2 * _affordable_frames(network), *_FRAMES)
    gaps, changes = np.zeros(_PATHS), np.zeros(_FINE_PATHS)
    with threadpool_limits(1, "blas"):
        for done, fit in enumerate(fits):
            report(f"upper bound, {done / len(fits):.0%}")
            own_gaps, own_changes = _gaps(fit, law, frames)
            gaps += own_gaps / network.protocol.turns
            changes += own_changes / network.protocol.turns
    never_dry = Play(network, rule_of(fits, 0.0), _NEVER_DRY, _WARM_UP, repays=False)
    rate, margin = played or played_rate(independent_values(network), never_dry)
    correction, grid_error = beyond_the_grid(changes)
    gap = max(float(gaps.mean()) + correction, 0.0)
    error = float(np.hypot(margin, half_width(gaps))) + grid_error
    return UpperBound(rate + gap, error, "relaxation")


def _gaps(fit: Fit, law: FadingLaw, frames: int) -> tuple[Floats, Floats]:
    """The gap on each path, and how much a finer grid changes the gap on each short path."""
    finer, short = fit.refined(), frames // _FINE_SHARE
    jobs = [(finer, short, path) for path in range(_FINE_PATHS)]
    jobs += [(fit, frames, _FINE_PATHS + path) for path in range(_PATHS)]
    jobs += [(fit, short, path) for path in range(_FINE_PATHS)]

    def gap(job: tuple[Fit, int, int]) -> float:
        rng = generator(Purpose.BOUNDING, 2 + fit.stage.number, job[2])
        return gap_on_path(job[0], law, job[1], rng)

    fine, gaps, coarse = np.split(np.array(thread_map(gap, jobs)), [_FINE_PATHS, -_FINE_PATHS])
    return gaps, fine - coarse


def _affordable_frames(network: Network) -> float:
    """How long a path can be within `_WORK`."""
    protocol, is_late = network.flows, network.scenario.csi_delay > 0
    choices = protocol.choices if is_late else protocol.shortlist_size
    points = sum(guess.size + _SAMPLE_COST for _, guess in stages(network))
    return _WORK / (NEXT_SAMPLES[is_late] * points * choices)


def _can_relax(network: Network) -> bool:
    """Whether every finite buffer fits on a grid, and the shortest paths are affordable."""
    infinite = priced_buffers(network)
    on_grids = not any((stage.priced & ~infinite).any() for stage, _ in stages(network))
    return on_grids and _affordable_frames(network) >= _FRAMES[0] / _MOST_OVERRUN


def _is_long(network: Network) -> bool:
    """Whether a buffer holds so many frames' bits that the relaxation may not be the tightest."""
    longest = max(stage.grid.sizes.max() for stage, _ in stages(network))
    return longest > _LONG_BUFFER * tune_lambdas(network).ceiling

"""Tune the paper's λ by minimising the dual of its scheduling problems."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from relay_baselines.prices.convex import TOLERANCE, Oracle, cutting_planes, paper_search
from relay_baselines.prices.dual import dual, dual_in_box
from relay_baselines.sampling.draws import power_of_two, sample_gains
from relay_baselines.sampling.memo import per_network
from relay_baselines.sampling.offers import subproblem_buffers, subproblem_count
from relay_env import Network, checks
from relay_env.frame import Backlogged
from relay_env.numerics import Floats
from relay_env.wrapping import bare_network

METHODS = {"cutting-plane": None, "algorithm-1": "odba", "algorithm-2": "nodba"}
Minimiser = Callable[[Oracle, float, float], tuple[Floats, float]]
_OFFERS_HELD = 2**23  # choices × frames
_FRAMES = (2**12, 2**19)  # fewest and most; the most gives λ to about 0.001
_UNEVEN_SAMPLE = 4  # times the frames, where they are random and not Sobol points
_WELL_INSIDE, _WIDENING = 0.9, 32  # of the square of prices; a search costs only its logarithm
_ROUGH_OFFERS = 2**15  # which give the prices to about 0.005
_FEW_OFFERS = 2**18  # up to here a search of the whole table is quick
_FIRST_RADIUS, _BOX_GROWTH = 0.015, 4
_NO_GAIN = 10 * TOLERANCE
_WIDEST = 2.0**40  # a price further out means that no finite one balances the buffer


@dataclasses.dataclass(frozen=True)
class Tuning:
    """Prices are [UL, DL] and λ the paper's pair; round robin has a row of each for each user."""

    lambdas: Floats
    paper_optimum: float  # P1–P3: infinite buffers, with inflow equal to outflow
    ceiling: float  # senders may hold bits back; no policy beats it in the long run
    prices: Floats  # of a buffered bit, at the paper optimum
    ceiling_prices: Floats


def tune_lambdas(env: Any, method: str = "cutting-plane", *, gains: Any = None) -> Tuning:
    """λ, the paper optimum and the ceiling of an environment or a `Network`.

    With a price p on each buffered bit, the best choice maximises
    direct + p·in + (1 − p)·out. The mean of that maximum is convex in the prices, and its
    gradient is in − out. Its minimum over all prices is the paper optimum, and its minimum
    over [0, 1] is the ceiling.

    The mean is taken over fixed Sobol draws, or over `gains` (frames, 2M+1; linear) if given.
    A network with traffic has the prices of the same network with none.
    """
    network = backlogged(bare_network(env))
    method = checks.one_of("method", method, METHODS)
    if METHODS[method] not in (None, network.protocol.name):
        remedy = f"it is for {METHODS[method]} only. Use cutting-plane."
        raise checks.refuse("method", method, remedy)
    minimise = paper_search if METHODS[method] else cutting_planes
    if gains is None:
        # Only one frame's distribution matters, so networks that share it share the result.
        bare = network.replace(
            ul_buffer=0, dl_buffer=0, delay_penalty=0, correlation=0, csi_delay=0
        )
        return _tune_on_sample(bare, minimise)
    gains = np.array(gains, dtype=np.float64, order="C")
    links = 2 * network.scenario.users + 1
    if (
        gains.shape[1:] != (links,)
        or not gains.size
        or not np.all(np.isfinite(gains) & (gains >= 0))
    ):
        raise checks.InputError(f"gains must be linear and finite, of shape (frames, {links}).")
    return _tune(network.protocol, gains, minimise)


def backlogged(network: Network) -> Network:
    """The same network, with senders that always have data."""
    if not network.protocol.has_traffic:
        return network
    return Network(network.protocol.backlogged, network.scenario.without_traffic())


def prices_from(protocol: Backlogged, lambdas: Floats) -> Floats:
    return (lambdas - protocol.lambda_offsets) * protocol.lambda_signs


def sample_size(network: Network) -> int:
    """How many frames λ and the ceiling are found on."""
    protocol, scenario = network.protocol, network.scenario
    frames = power_of_two(_OFFERS_HELD / protocol.shortlist_size / protocol.turns, *_FRAMES)
    return frames * _UNEVEN_SAMPLE if scenario.trace or scenario.channel is not None else frames


@per_network
def _tune_on_sample(network: Network, minimise: Minimiser) -> Tuning:
    return _tune(network.protocol, sample_gains(network.scenario, sample_size(network)), minimise)


def _tune(protocol: Backlogged, gains: Floats, minimise: Minimiser) -> Tuning:
    prices, ceiling_prices = np.empty((2, protocol.turns, 2))
    paper_optimum = ceiling = 0.0
    for subproblem in range(subproblem_count(protocol)):
        (bounded, subproblem_ceiling), (free, subproblem_optimum) = _minima(
            protocol, gains, subproblem, minimise
        )
        own = subproblem // protocol.slots, np.array(subproblem_buffers(protocol, subproblem))
        prices[own], ceiling_prices[own] = free[own[1]], bounded[own[1]]
        paper_optimum += subproblem_optimum / protocol.turns
        ceiling += subproblem_ceiling / protocol.turns
    if not protocol.private_buffers:
        prices, ceiling_prices = prices[0], ceiling_prices[0]
    lambdas = protocol.lambda_offsets + prices * protocol.lambda_signs
    for array in (lambdas, prices, ceiling_prices):
        array.flags.writeable = False
    return Tuning(lambdas, paper_optimum, ceiling, prices, ceiling_prices)


def _minima(
    protocol: Backlogged, gains: Floats, subproblem: int, minimise: Minimiser
) -> tuple[tuple[Floats, float], tuple[Floats, float]]:
    """The minimiser and minimum in [0, 1], and with no limits. A few frames give a start."""
    # The paper's searches run on all the frames. So does ours on a small sample, whose dual can
    # be flat near its minimum: there a box would give a λ that depends on where it started.
    if minimise is paper_search or len(gains) * protocol.shortlist_size <= _FEW_OFFERS:
        oracle = dual(protocol, gains, subproblem)
        bounded = minimise(oracle, 0.0, 1.0)
        return bounded, _beyond_unit_square(oracle, minimise, *bounded)
    rough = dual(
        protocol,
        gains[: max(_ROUGH_OFFERS // protocol.shortlist_size, _FRAMES[0] // 4)],
        subproblem,
    )
    start = minimise(rough, 0.0, 1.0)
    near = functools.partial(dual_in_box, protocol, gains, subproblem)
    bounded = _refined(near, minimise, start[0], (0.0, 1.0))
    if np.abs(bounded[0] - 0.5).max() <= _WELL_INSIDE / 2:
        return bounded, bounded
    free = _refined(
        near, minimise, _beyond_unit_square(rough, minimise, *start)[0], (-_WIDEST, _WIDEST)
    )
    return bounded, free if free[1] < bounded[1] - _NO_GAIN * abs(bounded[1]) else bounded


def _beyond_unit_square(
    oracle: Oracle, minimise: Minimiser, point: Floats, value: float
) -> tuple[Floats, float]:
    """Widen the square until the minimum lies well inside it or stops falling."""
    reach = 0.5
    while np.abs(point - 0.5).max() > _WELL_INSIDE * reach and reach < _WIDEST:
        reach *= _WIDENING
        wider_point, wider_value = minimise(oracle, 0.5 - reach, 0.5 + reach)
        if wider_value >= value - _NO_GAIN * abs(value):
            break
        point, value = wider_point, wider_value
    return point, value


def _refined(
    near: Callable[[Floats], Oracle],
    minimise: Minimiser,
    point: Floats,
    limits: tuple[float, float],
) -> tuple[Floats, float]:
    """The minimum within `limits`, from a box round `point` that grows until it holds it."""
    radius, value = _FIRST_RADIUS * np.maximum(np.abs(point), 1), np.inf
    while True:
        box = np.clip([point - radius, point + radius], *limits)
        oracle, width = near(box), box[1] - box[0]

        def on_unit_square(shares: Floats) -> tuple[float, Floats]:
            value, slope = oracle(box[0] + shares * width)  # noqa: B023 (called in this round)
            return value, slope * width  # noqa: B023

        shares, lower = minimise(on_unit_square, 0.0, 1.0)
        if lower >= value - _NO_GAIN * abs(lower):
            return point, value
        point, value, last = box[0] + shares * width, lower, point
        if (np.abs(point - last) <= _WELL_INSIDE * radius).all():
            return point, value
        radius *= _BOX_GROWTH

"""Tune the paper's λ by minimising the dual of its scheduling problems."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from relay_baselines.prices.convex import TOLERANCE, Oracle, cutting_planes, paper_search
from relay_baselines.prices.dual import dual
from relay_baselines.prices.with_limits import ceiling_of
from relay_baselines.sampling.draws import power_of_two
from relay_baselines.sampling.memo import per_network
from relay_baselines.sampling.weighted import Frames, has_rare_frames, weighted_frames
from relay_env import Network, checks
from relay_env.frame import Backlogged, FlowProtocol
from relay_env.models import StateProtocol
from relay_env.network import EnvLike
from relay_env.numerics import Floats
from relay_env.simulation.wrapping import bare_network

# Each method, with the one protocol that it is limited to, if any.
METHODS = {"cutting-plane": None, "algorithm-1": "odba", "algorithm-2": "nodba"}
Minimiser = Callable[[Oracle, Floats], tuple[Floats, float]]
Search = Callable[[Floats], tuple[Floats, float]]  # from a box of prices to the minimum in it
_OFFERS_HELD = 2**23  # choices × frames in the sample
_FRAMES = (2**12, 2**19)  # fewest and most in the sample; the most gives λ to about 0.001
_UNEVEN_SAMPLE = 4  # a trace or a custom channel has no Sobol points, so gets more frames
_FIRST_OFFERS = 2**18  # in the part of the sample that is searched first; good to about 0.002
_FIRST_RADIUS, _BOX_GROWTH = 0.004, 4  # of the box in which the whole sample is then searched
_WELL_INSIDE = 0.9  # of a box's radius; a minimum further out may really lie beyond the box
_WIDENING = 32  # the factor by which a box grows beyond the prices' range; a wide box costs little
_WIDEST = 2.0**40  # a price further out means that no finite one balances the buffer
_NO_GAIN = 10 * TOLERANCE  # a smaller relative fall in the minimum is taken for rounding


@dataclasses.dataclass(frozen=True)
class Tuning:
    """The prices that balance infinite buffers, and the rates that they give.

    Attributes:
        lambdas: The paper's pair of λ. Round robin has a row for each user, and a system
            model has None.
        paper_optimum: The value of the paper's problems P1 to P3, in bit/s/Hz. Buffers are
            infinite, and each one's mean inflow must equal its mean outflow. A system model has
            None.
        ceiling: The same if senders may hold bits back. No policy beats it in the long run,
            at any buffer size.
        prices: At the paper optimum, what a bit in each buffer is worth, in delivered bits.
            They are [UL, DL], with a row for each user in round robin. A system model's are those
            of the ceiling, in the order of its buffers.
        ceiling_prices: The same at the ceiling. They lie from 0 to a bit's greatest worth.
        multipliers: For each limit on a mean, by name, what one unit more of slack would add to
            the ceiling.
    """

    lambdas: Floats | Any  # None only for a system model, so other callers need not check
    paper_optimum: float | Any
    ceiling: float
    prices: Floats
    ceiling_prices: Floats
    multipliers: dict[str, float] = dataclasses.field(default_factory=dict)


def tune_lambdas(
    env: EnvLike, method: str = "cutting-plane", *, gains: ArrayLike | None = None
) -> Tuning:
    """Find the paper's λ, its optimum and the ceiling.

    With a price p on each buffered bit, the best choice maximises
    direct + p·in + (1 − p)·out. The mean of that maximum is convex in the prices, and its
    gradient is in − out. Its minimum over all prices is the paper optimum, and its minimum
    over [0, 1] is the ceiling. The search stops when the minimum is known to ten digits, or to
    four with more than 16 buffers.

    Args:
        env: An environment or a `Network`. One with traffic has the prices of the same network
            with senders that always have data.
        method: "cutting-plane", or the paper's "algorithm-1" (ODBA) or "algorithm-2" (NODBA).
        gains: Linear gains (frames, links) to take the mean over. By default, a fixed sample of
            the network's channel.

    Returns:
        The prices and λ, and the two rates in bit/s/Hz.

    Raises:
        InputError: If the method does not suit the protocol, `gains` has the wrong shape, or a
            model has state that prices cannot stand for.
    """
    network = bare_network(env).backlogged()
    method = checks.one_of("method", method, METHODS)
    if METHODS[method] not in (None, network.protocol.name):
        remedy = f"it is for {METHODS[method]} only. Use cutting-plane."
        raise checks.refuse("method", method, remedy)
    if isinstance(network.protocol, StateProtocol):
        if gains is not None:
            raise checks.InputError("gains is only for networks of plain flows. Leave it out.")
        found = ceiling_of(network)
        multipliers = found.terms.multipliers(found.mixture.multipliers)
        return Tuning(None, None, found.rate, found.prices.copy(), found.prices.copy(), multipliers)
    minimise = paper_search if METHODS[method] else cutting_planes
    if gains is None:
        # Only one frame's distribution matters, so networks that share it share the result.
        return _tune_on_sample(network.one_frame(), minimise)
    gains = network.checked_gains(gains)
    if gains.ndim != 2:
        raise checks.InputError("gains must have a row for each frame.")
    return _tune(network.flows, Frames.even(gains), minimise)


def prices_from(protocol: Backlogged, lambdas: Floats) -> Floats:
    """The prices of buffered bits that the paper's λ stand for."""
    return (lambdas - protocol.lambda_offsets) * protocol.lambda_signs


def sample_size(network: Network) -> int:
    """How many frames λ and the ceiling are found on."""
    protocol, scenario = network.flows, network.scenario
    frames = power_of_two(_OFFERS_HELD / protocol.numbers_per_frame / protocol.turns, *_FRAMES)
    return frames * _UNEVEN_SAMPLE if scenario.trace or scenario.channel is not None else frames


@per_network
def _tune_on_sample(network: Network, minimise: Minimiser) -> Tuning:
    return _tune(network.flows, weighted_frames(network, sample_size(network)), minimise)


def _tune(protocol: FlowProtocol, frames: Frames, minimise: Minimiser) -> Tuning:
    has_lambdas = isinstance(protocol, Backlogged)
    prices, ceiling_prices = np.zeros((2, *protocol.queue_shape))
    paper_optimum = ceiling = 0.0
    for subproblem, (turn, slot) in enumerate(np.ndindex(protocol.turns, protocol.slots)):
        bounded, free = _minima(protocol, frames, subproblem, minimise, has_lambdas)
        own = turn, protocol.buffers_of(slot)
        ceiling_prices[own], prices[own] = bounded[0], free[0]
        ceiling += bounded[1] / protocol.turns
        paper_optimum += free[1] / protocol.turns
    prices, ceiling_prices = map(protocol.public_queues, (prices, ceiling_prices))
    prices.flags.writeable = ceiling_prices.flags.writeable = False  # the result is shared
    if not isinstance(protocol, Backlogged):
        return Tuning(None, None, ceiling, prices, ceiling_prices)
    lambdas = protocol.lambda_offsets + prices * protocol.lambda_signs
    lambdas.flags.writeable = False
    return Tuning(lambdas, paper_optimum, ceiling, prices, ceiling_prices)


def _minima(
    protocol: FlowProtocol, frames: Frames, subproblem: int, minimise: Minimiser, go_beyond: bool
) -> tuple[tuple[Floats, float], tuple[Floats, float]]:
    """One subproblem's best prices and the minimum: first within `price_range`, then anywhere.

    Without `go_beyond`, the second is the same as the first.
    """

    def search(sample: Frames, box: Floats) -> tuple[Floats, float]:
        return minimise(dual(protocol, sample, subproblem, box), box)

    # The start of an uneven sample has none of its rare frames, so such a sample is used whole.
    enough = max(_FIRST_OFFERS // protocol.numbers_per_frame, _FRAMES[0])
    first_part = frames if has_rare_frames(frames.weights) else frames.part(slice(enough))
    roughly, closely = functools.partial(search, first_part), functools.partial(search, frames)
    count = np.count_nonzero(protocol.buffers_of(subproblem % protocol.slots))
    box = np.repeat(np.array(protocol.price_range)[:, None], count, axis=1)
    bounded = roughly(box)
    free = _beyond(box, roughly, *bounded) if go_beyond else bounded
    if len(first_part.gains) < len(frames.gains):
        bounded = _near(closely, bounded[0], protocol.price_range)
        is_inside = not go_beyond or _is_well_inside(bounded[0], box)
        free = bounded if is_inside else _near(closely, free[0], (-_WIDEST, _WIDEST))
    return bounded, free if free[1] < bounded[1] - _NO_GAIN * abs(bounded[1]) else bounded


def _is_well_inside(point: Floats, box: Floats) -> bool:
    return bool((np.abs(point - box.mean(axis=0)) <= _WELL_INSIDE * np.ptp(box, axis=0) / 2).all())


def _beyond(box: Floats, search: Search, point: Floats, value: float) -> tuple[Floats, float]:
    """From the minimum in `box`, widen the box until it lies well inside or stops falling."""
    while not _is_well_inside(point, box) and box.max() < _WIDEST:
        box = box.mean(axis=0) + _WIDENING * (box - box.mean(axis=0))
        wider_point, wider_value = search(box)
        if wider_value >= value - _NO_GAIN * abs(value):
            break
        point, value = wider_point, wider_value
    return point, value


def _near(search: Search, point: Floats, limits: tuple[float, float]) -> tuple[Floats, float]:
    """The minimum within `limits`, from a box round `point` that grows until it holds it."""
    radius, value = _FIRST_RADIUS * np.maximum(np.abs(point), 1), np.inf
    while True:
        found, lower = search(np.clip([point - radius, point + radius], *limits))
        if lower >= value - _NO_GAIN * abs(lower):
            return point, value
        if (np.abs(found - point) <= _WELL_INSIDE * radius).all():
            return found, lower
        point, value, radius = found, lower, radius * _BOX_GROWTH

"""A control variate for any measured rate: each frame's best score at the ceiling's prices.

That score follows the channel's ups and downs closely, and its true mean is known: it is the
ceiling. So its excess over the ceiling in a run shows how lucky the run's channel was.
"""

import numpy as np

from relay_baselines.prices.lambdas import sample_size, tune_lambdas
from relay_baselines.sampling.draws import power_of_two
from relay_baselines.sampling.intervals import half_width
from relay_baselines.sampling.offers import flow_worths, shortlisted_offers, take_best
from relay_baselines.sampling.weighted import weighted_frames
from relay_env import Network
from relay_env.frame import FlowProtocol
from relay_env.numerics import Floats

_EXACT_SAMPLE = 2**16  # Sobol points, which give the ceiling to about 1e-4
_BATCHES = 8  # of fresh frames, to measure the ceiling's own error


def best_scores(protocol: FlowProtocol, prices: Floats, gains: Floats, first_frame: int) -> Floats:
    """What the best choice of each frame is worth, if buffers never bind and bits have prices.

    At the ceiling's prices its mean is the ceiling, which makes it the control variate.

    Args:
        protocol: The protocol whose choices are weighed.
        prices: The worth of a bit in each buffer, with a row for each turn.
        gains: The linear gains (frames, replicas, links) of consecutive frames.
        first_frame: The number of the first of those frames, which says whose turn it is.

    Returns:
        The worths (frames, replicas), summed over the slots of a frame.
    """
    scores, prices = np.zeros(gains.shape[:2]), prices.reshape(protocol.queue_shape)
    for first, slot in np.ndindex(min(protocol.turns, len(gains)), protocol.slots):
        turn, own = (first_frame + first) % protocol.turns, slice(first, None, protocol.turns)
        frames = gains[own].reshape(-1, gains.shape[2])
        rates, routes = shortlisted_offers(protocol, frames, turn * protocol.slots + slot)
        best = take_best(rates, flow_worths(routes, prices[turn]))[0]
        scores[own] += best.reshape(-1, gains.shape[1])
    return scores


def controlled_mean(network: Network, rates: Floats, controls: Floats) -> tuple[float, float]:
    """The mean of the replicas' `rates`, corrected for luck, and its 95% half-width.

    `controls` holds each replica's mean of `best_scores`.
    """
    excess = controls - tune_lambdas(network).ceiling
    varies = excess.std() > 1e-9 * np.abs(controls).max()
    if not (varies and ceiling_is_exact(network)):
        return float(rates.mean()), half_width(rates)
    adjusted = rates - excess * np.cov(rates, excess)[0, 1] / excess.var(ddof=1)
    return float(adjusted.mean()), half_width(adjusted)


def ceiling_is_exact(network: Network) -> bool:
    """Whether the ceiling is known so closely that its own error can be ignored."""
    scenario = network.scenario
    if scenario.trace:
        return len(scenario.trace.gains[scenario.trace_rows]) <= sample_size(network)
    return scenario.channel is None and sample_size(network) >= _EXACT_SAMPLE


def ceiling_error(network: Network) -> float:
    """Estimate the ceiling's error, by scoring its prices on fresh samples of frames."""
    scenario, turns = network.scenario, network.protocol.turns
    if scenario.trace and ceiling_is_exact(network):
        return 0.0
    frames = power_of_two(sample_size(network) / _BATCHES / turns, 2**5, sample_size(network))
    tuning, means = tune_lambdas(network), np.empty(_BATCHES)
    for batch in range(_BATCHES):
        gains, weights = weighted_frames(network, frames, 1 + batch)
        every_turn = np.broadcast_to(gains, (turns, *gains.shape))
        scores = best_scores(network.flows, tuning.ceiling_prices, every_turn, 0)
        means[batch] = (weights * scores).mean()
    return abs(float(means.mean()) - tuning.ceiling) + half_width(means)

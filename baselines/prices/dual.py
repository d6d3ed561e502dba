"""The dual function of one subproblem: the mean worth of the best offer, at given prices."""

import numpy as np

from relay_baselines.prices.convex import Oracle
from relay_baselines.sampling.offers import (
    Offers,
    flow_worths,
    is_transfer,
    shortlisted_offers,
    take_best,
)
from relay_baselines.sampling.threads import thread_map
from relay_baselines.sampling.weighted import Frames
from relay_env.frame import SOURCE, TARGET, FlowProtocol
from relay_env.numerics import Floats

# This many offers fit the processor's cache. It is fixed, so that results do not depend on the
# number of cores.
_CHUNK_OFFERS = 2**16


def dual(protocol: FlowProtocol, frames: Frames, subproblem: int, box: Floats) -> Oracle:
    """The dual function and its slope, for prices between `box[0]` and `box[1]`.

    The function takes the prices of the subproblem's own buffers. Its slope is each buffer's mean
    inflow less its mean outflow. In a small box, most frames have one choice that is best at every
    price. Their rates are added up once, and only the other frames are scored again at each call.
    """
    own = protocol.buffers_of(subproblem % protocol.slots)

    to_all_buffers = np.eye(len(own))[own]  # a matrix that gives the other buffers a price of 0
    low, high = box @ to_all_buffers
    # A shortlist depends on which prices are above their range, so a box across that needs two.
    top = protocol.price_range[1]
    corners = [low] if np.array_equal(low > top, high > top) else [low, high]

    def split(chunk: Frames) -> tuple[Offers, Floats]:
        """The frames whose best choice may depend on the prices, and the rates taken in others."""
        lists = [shortlisted_offers(protocol, chunk.gains, subproblem, each) for each in corners]
        rates, routes = zip(*lists, strict=True)
        offers = Offers(np.hstack(rates), np.vstack(routes)).times(chunk.weights)
        least, most = flow_worths(offers.routes, low, high), flow_worths(offers.routes, high, low)
        surely_reached = take_best(offers.rates, least)[0]
        may_win = np.einsum("fck,ck->cf", offers.rates, most) >= surely_reached
        contested = may_win.sum(axis=0) > 1
        return offers.of_frames(contested), take_best(offers.rates[~contested], least)[1]

    size, count = max(_CHUNK_OFFERS // protocol.numbers_per_frame, 1), len(frames.gains)
    chunks = [frames.part(slice(first, first + size)) for first in range(0, count, size)]
    contested, settled = zip(*thread_map(split, chunks), strict=True)
    rates, routes = np.concatenate([part.rates for part in contested]), contested[0].routes
    always_taken = np.sum(settled, axis=0)

    def value_and_slope(prices: Floats) -> tuple[float, Floats]:
        worths = flow_worths(routes, prices @ to_all_buffers)
        means = (always_taken + take_best(rates, worths)[1]) / count
        means[is_transfer(routes) & (worths == 0)] = 0  # these bits are held back
        slope = np.zeros(len(own) + 2)  # the last two are for ORIGIN and DESTINATION
        np.add.at(slope, routes[..., TARGET], means)
        np.subtract.at(slope, routes[..., SOURCE], means)
        return float(np.vdot(worths, means)), slope[:-2][own]

    return value_and_slope

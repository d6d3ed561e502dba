"""The hindsight bound: the best mean reward of a scheduler that knows every gain in advance.

On each path of gains, backward induction runs once from the last frame to the first:

    V_t(q) = −penalty·|q| + max over choices ( delivered_t + V_t+1(next q) ).
"""

import numpy as np

from relay_baselines.memory.fitting import Stage, stages
from relay_baselines.optimum.backups import Workspace, best_backup, workspace
from relay_baselines.prices.control_variate import best_scores, controlled_mean
from relay_baselines.prices.lambdas import tune_lambdas
from relay_baselines.sampling.draws import CUSTOM_BURN_IN, power_of_two
from relay_baselines.sampling.intervals import half_width
from relay_baselines.sampling.offers import Offers, shortlisted_offers
from relay_baselines.sampling.threads import thread_map
from relay_env import Network
from relay_env.numerics import Floats, Purpose, Singles, generator, kernel

_PATHS = 16
_WORK = 2**27  # frames × grid points × choices on a path: a fraction of a second
_FRAMES = (2**9, 2**14)  # fewest and most on a path
_PASSES = 16  # how often a path goes through a short trace


def hindsight_bound(network: Network) -> tuple[float, float]:
    """The bound, and its error from the sample of paths and from the grid.

    Each path may start at any levels. The first and the last levels are both valued as if frames
    were independent, so bits that are only borrowed from the buffers earn nothing.
    """
    protocol, scenario, parts = network.flows, network.scenario, stages(network)
    points = sum(4 * guess.size for _, guess in parts) / protocol.turns
    frames = power_of_two(_WORK / points / protocol.shortlist_size, *_FRAMES)
    if scenario.trace:  # play whole passes, so that the starting row does not matter
        rows = len(scenario.trace.gains[scenario.trace_rows])
        frames = rows * min(frames // rows, max(_PASSES, _FRAMES[0] // rows)) or frames
    frames += -frames % protocol.turns  # so that every user has equally many turns
    first = 0 if scenario.channel is None else CUSTOM_BURN_IN
    prices = tune_lambdas(network).ceiling_prices

    def on_path(number: int) -> list[float]:
        """The path's best rate on the coarse and on the fine grid, and its control variate."""
        stream = network.stream(1, generator(Purpose.BOUNDING, 1, number))
        blocks: list[Floats] = []
        while sum(map(len, blocks)) < first + frames:
            blocks.append(stream.next_block()[0][:, 0])
        gains = np.concatenate(blocks)[first:][:frames]
        totals = np.zeros(2)
        for stage, guess in parts:
            own = gains[stage.number // protocol.slots :: protocol.turns]
            offers = stage.at_prices(shortlisted_offers(protocol, own, stage.number))
            for finer, each in enumerate((stage, stage.refined())):
                last = stage.grid.interpolate(guess, each.grid.points)
                totals[finer] += _best_total(offers, each, last)
        return [*totals / frames, best_scores(protocol, prices, gains[:, None], 0).mean()]

    coarse, fine, controls = np.transpose(thread_map(on_path, range(_PATHS)))
    rate, margin = controlled_mean(network, fine, controls)
    correction, grid_error = beyond_the_grid(fine - coarse)
    return rate + correction, margin + grid_error


def beyond_the_grid(changes: Floats) -> tuple[float, float]:
    """Extrapolate to a grid spacing of 0. Returns the correction and its error.

    `changes` is what halving the spacing added on each path. A third of that is still missing if
    the error falls as spacing², and all of it if the error falls as the spacing. The correction
    lies midway between the two.
    """
    change = float(changes.mean())
    return change * 2 / 3, abs(change) / 3 + half_width(changes) * 2 / 3


def _best_total(offers: Offers, stage: Stage, last: Floats) -> float:
    """The most that these frames can earn from the best start, if the end is worth `last`."""
    values = last.astype(np.float32)
    earned = _induct(offers, workspace(stage.grid, offers), stage.costs(), values, values.copy())
    return earned + float((values - last).max())


@kernel
def _induct(
    offers: Offers, work: Workspace, costs: Singles, values: Singles, scratch: Singles
) -> float:
    """Backward induction on `values`, in place.

    The value of empty buffers is taken out in each frame, so that single precision is enough. The
    sum of what was taken out is returned.
    """
    earned = 0.0
    for frame in range(len(offers.rates) - 1, -1, -1):
        best_backup(offers, frame, work, values, scratch)
        common = scratch[0]
        earned += common
        for point in range(len(values)):
            values[point] = scratch[point] - common - costs[point]
    return earned

"""The mean best score of one subproblem, as a convex function of its two prices."""

import functools
from typing import Any

import numpy as np

from relay_baselines.prices.convex import Oracle
from relay_baselines.sampling.offers import DIRECT, offer_table
from relay_baselines.sampling.threads import thread_map
from relay_env.frame import DL_IN, DL_OUT, UL_IN, UL_OUT, Backlogged
from relay_env.numerics import Bools, Floats, inlined, kernel

_CHUNK_OFFERS = 2**16  # fits the processor's cache; fixed, so that results ignore the cores


def dual(protocol: Backlogged, gains: Floats, subproblem: int) -> Oracle:
    table = functools.cache(functools.partial(offer_table, protocol, gains, subproblem))
    nothing_fixed = np.zeros(DL_OUT + 1)
    return lambda prices: _value_and_slope(
        table(bool(prices[1] > 1)), nothing_fixed, len(gains), prices
    )


def dual_in_box(protocol: Backlogged, gains: Floats, subproblem: int, box: Floats) -> Oracle:
    """The same function between the prices `box[0]` and `box[1]`, and far cheaper to call.

    A choice that is best at the four corners is best all through. So most frames' rates are
    added up once, and only the others are scored again.
    """
    drain_hurts = sorted({bool(price > 1) for price in box[:, 1]})

    def screened(chunk: Floats) -> tuple[Floats, Floats]:
        tables = [offer_table(protocol, chunk, subproblem, hurts) for hurts in drain_hurts]
        table = np.concatenate(tables, axis=1) if len(tables) > 1 else tables[0]
        fixed, is_open = np.zeros(table.shape[2]), np.empty(len(table), dtype=bool)
        _screen(table, box, fixed, is_open)
        return table[is_open], fixed

    size = max(_CHUNK_OFFERS // protocol.shortlist_size, 1)
    chunks = [gains[first : first + size] for first in range(0, len(gains), size)]
    tables, fixed = zip(*thread_map(screened, chunks), strict=True)
    return functools.partial(_value_and_slope, np.concatenate(tables), np.sum(fixed, 0), len(gains))


def _value_and_slope(
    table: Floats, fixed: Floats, frames: int, prices: Floats
) -> tuple[float, Floats]:
    """`fixed` is the sum of the rates chosen in the frames that `table` leaves out."""
    totals = fixed.copy()
    _add_best(table, prices[0], prices[1], totals)
    slope = np.array([totals[UL_IN] - totals[UL_OUT], totals[DL_IN] - totals[DL_OUT]]) / frames
    return float(
        (totals[DIRECT] + totals[UL_OUT] + totals[DL_OUT]) / frames + prices @ slope
    ), slope


@inlined
def priced_score(rates: Any, ul_price: float, dl_price: float) -> float:
    """For a row of a table of offers."""
    uplink = ul_price * rates[UL_IN] + (1 - ul_price) * rates[UL_OUT]
    downlink = dl_price * rates[DL_IN] + (1 - dl_price) * rates[DL_OUT]
    return rates[DIRECT] + uplink + downlink


@inlined
def _best_rank(offers: Floats, ul_price: float, dl_price: float) -> int:
    best, chosen = -np.inf, 0
    for rank in range(len(offers)):
        score = priced_score(offers[rank], ul_price, dl_price)
        chosen += (rank - chosen) * (score > best)  # no branch: the winner is unpredictable
        best = max(best, score)
    return chosen


@kernel
def _add_best(table: Floats, ul_price: float, dl_price: float, totals: Floats) -> None:
    for frame in range(len(table)):
        chosen = _best_rank(table[frame], ul_price, dl_price)
        for column in range(DL_OUT + 1):
            totals[column] += table[frame, chosen, column]


@kernel
def _screen(table: Floats, box: Floats, fixed: Floats, is_open: Bools) -> None:
    for frame in range(len(table)):
        chosen, differs = _best_rank(table[frame], box[0, 0], box[0, 1]), False
        for corner in range(1, 4):
            differs |= chosen != _best_rank(table[frame], box[corner >> 1, 0], box[corner & 1, 1])
        is_open[frame] = differs
        if not differs:
            for column in range(DL_OUT + 1):
                fixed[column] += table[frame, chosen, column]

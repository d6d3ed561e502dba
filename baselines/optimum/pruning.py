"""Find the offers that cannot be best at any buffer levels, so that the solver can skip them."""

from typing import NamedTuple

import numpy as np

from relay_baselines.sampling.offers import Offers, goes_both_ways
from relay_env.numerics import Bools, Floats, Ints, inlined, kernel


class _Worth(NamedTuple):
    """What is known of the worth of a stored bit."""

    least: float
    most: float
    is_penalised: bool


def useful_offers(offers: Offers, is_penalised: bool, price_range: tuple[float, float]) -> Bools:
    """(frames, choices): False where another offer of the frame is surely as good.

    A stored bit's worth lies in `price_range`. So an offer is of no use if another scores as much
    at the prices in that range which suit it least. With a delay penalty a stored bit can be worth
    less, so the other must also leave no more in any buffer. The argument fails if some choice
    moves bits both into and out of buffers, and then nothing is skipped.
    """
    keeps_all = goes_both_ways(offers.routes)
    useful = np.full(offers.rates.shape[:2], keeps_all)
    if not keeps_all:
        table = offers.by_buffer(np.unique(offers.routes[offers.routes >= 0]))
        kept = np.empty(len(offers.routes), dtype=np.int64)
        _mark_useful(table, _Worth(*price_range, is_penalised), kept, useful)
    return useful


@inlined
def _is_as_good(ours: Floats, theirs: Floats, worth: _Worth) -> bool:
    """Whether `ours` is at least as good at any levels. Both are rows of `Offers.by_buffer`."""
    margin = ours[0] - theirs[0]
    for column in range(1, len(ours), 2):
        more_in, more_out = ours[column] - theirs[column], ours[column + 1] - theirs[column + 1]
        if worth.is_penalised and (more_in > 0 or more_out < 0):
            return False
        margin += min(more_in, 0.0) * worth.most + min(more_out, 0.0) * (1 - worth.least)
    return margin >= 0


@kernel
def _mark_useful(table: Floats, worth: _Worth, kept: Ints, useful: Bools) -> None:
    for frame, rows in enumerate(table):
        count = 0  # `kept[:count]` lists the choices so far that no other beats
        for new in range(len(rows)):
            place = 0
            while place < count and not _is_as_good(rows[kept[place]], rows[new], worth):
                if _is_as_good(rows[new], rows[kept[place]], worth):
                    count -= 1
                    kept[place] = kept[count]
                else:
                    place += 1
            if place == count:
                kept[count] = new
                count += 1
        for place in range(count):
            useful[frame, kept[place]] = True

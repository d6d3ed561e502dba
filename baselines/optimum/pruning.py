"""Find the offers that cannot be best at any buffer levels, so that the solver can skip them."""

import numpy as np

from relay_baselines.sampling.offers import Offers
from relay_env.numerics import Bools, Floats, Ints, inlined, kernel


def useful_offers(offers: Offers, is_penalised: bool) -> Bools:
    """(frames, choices): False where another offer of the frame is surely as good.

    A stored bit is worth from 0 to 1 delivered bit. So an offer is of no use if another's direct
    bits make up for every bit less that it moves. With a delay penalty a stored bit can be worth
    less than 0, so the other must also leave no more in any buffer. The argument fails if some
    choice moves bits both into and out of buffers, and then nothing is skipped.
    """
    goes_both_ways = (offers.routes.max(axis=1).min(axis=1) >= 0).any()
    useful = np.full(offers.rates.shape[:2], goes_both_ways)
    if not goes_both_ways:
        table = offers.by_buffer(np.unique(offers.routes[offers.routes >= 0]))
        _mark_useful(table, is_penalised, np.empty(len(offers.routes), dtype=np.int64), useful)
    return useful


@inlined
def _is_as_good(ours: Floats, theirs: Floats, is_penalised: bool) -> bool:
    """Whether `ours` is at least as good at any levels. Both are rows of `Offers.by_buffer`."""
    margin = ours[0] - theirs[0]
    for column in range(1, len(ours), 2):
        more_in, more_out = ours[column] - theirs[column], ours[column + 1] - theirs[column + 1]
        if is_penalised and (more_in > 0 or more_out < 0):
            return False
        margin += min(more_in, 0.0) + min(more_out, 0.0)
    return margin >= 0


@kernel
def _mark_useful(table: Floats, is_penalised: bool, kept: Ints, useful: Bools) -> None:
    for frame, rows in enumerate(table):
        count = 0  # `kept[:count]` lists the choices so far that no other beats
        for new in range(len(rows)):
            place = 0
            while place < count and not _is_as_good(rows[kept[place]], rows[new], is_penalised):
                if _is_as_good(rows[new], rows[kept[place]], is_penalised):
                    count -= 1
                    kept[place] = kept[count]
                else:
                    place += 1
            if place == count:
                kept[count] = new
                count += 1
        for place in range(count):
            useful[frame, kept[place]] = True

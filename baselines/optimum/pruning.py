"""Drop the offers that cannot be best at any buffer levels."""

import numpy as np

from relay_baselines.sampling.offers import DIRECT
from relay_env.frame import DL_IN, DL_OUT, UL_IN, UL_OUT
from relay_env.numerics import Floats, inlined, kernel


def pruned(table: Floats, is_penalised: bool) -> Floats:
    """A copy with each frame's useful offers first, and −∞ as the direct rate of the others.

    A stored bit is worth from 0 to 1 delivered bit, or with a delay penalty anything up to 1.
    So an offer is of no use if another's direct bits make up for every bit less that it moves.
    """
    kept = np.empty_like(table)
    widest = _prune(table, is_penalised, kept)
    return np.ascontiguousarray(kept[:, :widest])


@inlined
def _is_as_good(ours: Floats, theirs: Floats, is_penalised: bool) -> bool:
    margin = ours[DIRECT] - theirs[DIRECT]
    for column in range(UL_IN, DL_OUT + 1):
        margin += min(ours[column] - theirs[column], 0.0)
    if is_penalised:
        feeds_more = ours[UL_IN] > theirs[UL_IN] or ours[DL_IN] > theirs[DL_IN]
        if feeds_more or ours[UL_OUT] < theirs[UL_OUT] or ours[DL_OUT] < theirs[DL_OUT]:
            return False
    return margin >= 0


@kernel
def _prune(table: Floats, is_penalised: bool, out: Floats) -> int:
    widest = 0
    for frame in range(len(table)):
        kept, count = out[frame], 0
        for rank in range(table.shape[1]):
            new, place = table[frame, rank], 0
            while place < count and not _is_as_good(kept[place], new, is_penalised):
                if _is_as_good(new, kept[place], is_penalised):
                    count -= 1
                    for column in range(len(new)):
                        kept[place, column] = kept[count, column]
                else:
                    place += 1
            if place == count:
                for column in range(len(new)):
                    kept[count, column] = new[column]
                count += 1
        for rank in range(count, len(kept)):
            kept[rank, DIRECT] = -np.inf
        widest = max(widest, count)
    return widest

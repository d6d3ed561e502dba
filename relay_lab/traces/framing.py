"""Put each link's samples into frames. Each function gives dB, (frames, links), with NaN gaps."""

from collections.abc import Sequence

import numpy as np

from relay_env.checks import InputError, refuse
from relay_env.numerics import Floats, Ints
from relay_env.traces.limits import check_cells
from relay_env.traces.plausibility import Link

# With more frames than this for each sample, over 99% of the trace would be gaps.
_MOST_FRAMES_A_SAMPLE = 100
# Means in dB are rounded, so that a frame with one sample keeps exactly that sample's value.
_DECIMALS = 10


def in_order(links: Sequence[Link]) -> Floats:
    """Each link's n-th sample is frame n, for as long as all links have one."""
    frames = min(len(link.gains_db) for link in links)
    return np.column_stack([link.gains_db[:frames] for link in links])


def at_each_time(links: Sequence[Link], times: Sequence[Floats]) -> Floats:
    """Each distinct time is a frame."""
    distinct = np.unique(np.concatenate(times))
    check_cells(len(distinct) * len(links), "The trace, with a frame for each time,")
    table = np.full((len(distinct), len(links)), np.nan)
    for column, (link, when) in enumerate(zip(links, times, strict=True)):
        frames = np.searchsorted(distinct, when)
        counts = np.bincount(frames)
        if counts.max() > 1:
            first, second = link.rows[frames == counts.argmax()][:2]
            raise InputError(
                f"{link.name} has two values for one time, in rows {first} and {second}. Give "
                "--frame, the length of a frame, to average them."
            )
        table[frames, column] = link.gains_db
    return table


def binned(links: Sequence[Link], times: Sequence[Floats], length: float) -> Floats:
    """Cut time into frames of `length`, from the earliest time. Each takes its mean power."""
    start, end = min(when.min() for when in times), max(when.max() for when in times)
    # In floating point, 0.3 / 0.1 is just under 3. The slack puts such a time in frame 3.
    slack = 4 * np.spacing(max(abs(start), abs(end)))
    samples = max(map(len, times))
    if end - start > length * _MOST_FRAMES_A_SAMPLE * samples or length <= slack:
        raise refuse(
            "frame",
            length,
            f"the times run from {start:.15g} to {end:.15g}, with at most {samples:,} samples a "
            "link, so nearly all frames would be gaps. Give a longer one, in the times' unit.",
        )

    def frame_of(when: Floats) -> Ints:
        return np.floor((when - start + slack) / length).astype(np.int64)

    count = int(frame_of(np.array(end))) + 1
    check_cells(count * len(links), f"The trace, with frames of {length:g},")
    table = np.full((count, len(links)), np.nan)
    for column, (link, when) in enumerate(zip(links, times, strict=True)):
        measured = ~np.isnan(link.gains_db)
        frames = frame_of(when[measured])
        power = np.bincount(frames, 10 ** (link.gains_db[measured] / 10), count)
        heard = np.bincount(frames, minlength=count)
        filled = heard > 0
        table[filled, column] = (10 * np.log10(power[filled] / heard[filled])).round(_DECIMALS)
    return table

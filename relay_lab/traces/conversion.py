"""Turn each link's samples into one table of gains, and report what was done to them."""

from collections.abc import Iterator, Sequence

import numpy as np

from relay_env.checks import InputError
from relay_env.numerics import Floats
from relay_env.traces.parsing import some_of
from relay_env.traces.plausibility import Link, gap_notes, value_notes
from relay_env.traces.units import UNITS, to_gains_db
from relay_lab.traces import framing
from relay_lab.traces.measurements import Samples

# A step this many times the median step means a missing frame. Jitter would be smaller.
_UNEVEN_STEP = 1.5
# This many samples in a frame suggest a wrong unit: times in seconds, and a frame length in ms.
_CROWDED_FRAME = 1000
# A link ends early if it has no values in this last share of the trace, and in more frames than a
# few lost packets would explain.
_EARLY_END = 0.1
_SHORT_GAP = 10


def convert(
    samples: dict[str, Samples], unit: str, references_db: Floats, frame: float | None
) -> tuple[Floats, list[str], list[str]]:
    """Convert samples to gains, and align the links in frames.

    Args:
        samples: Each link's samples, in link order.
        unit: The key in `UNITS` of the samples' unit.
        references_db: What to subtract from each link's values, such as its transmit power.
        frame: A frame's length in the unit of the times, or None for a frame at each time.

    Returns:
        Gains in dB, (frames, links), with NaN for a gap but none in the first frame; remarks on
            what was done; and warnings about likely mistakes.
    """
    links = [
        _link(name, each, unit, reference)
        for (name, each), reference in zip(samples.items(), references_db, strict=True)
    ]
    times = [each.times for each in samples.values() if each.times is not None]
    if not times:
        table = framing.in_order(links)
        notes = list(_on_lengths(links))
    elif frame is None:
        table = framing.at_each_time(links, times)
        notes = list(_on_steps(times))
    else:
        table = framing.binned(links, times, frame)
        notes = list(_on_long_frames(times, frame, len(table)))
    remarks = [*_on_order(links, times), *_on_shared_origins(samples)]

    # The trace starts at the first frame by which every link has had a value.
    measured = ~np.isnan(table)
    start = measured.argmax(axis=0).max()
    if not measured[start:].any(axis=0).all():
        raise InputError(
            f"{links[measured[start:].any(axis=0).argmin()].name} has no value from the frame in "
            "which the last link starts. Give links that were measured at the same time."
        )
    if start:
        remarks.append(f"The first {start:,} frame(s) are dropped: not every link had begun.")
        last_heard = start - measured[start::-1].argmax(axis=0)
        table[start] = table[last_heard, np.arange(len(links))]
    notes += _on_early_ends(list(samples), measured[start:])
    notes += value_notes(links, unit)
    notes += gap_notes(list(samples), table[start:])
    return table[start:], remarks, notes


def _link(name: str, samples: Samples, unit: str, reference_db: float) -> Link:
    if np.isnan(samples.values).all():
        raise InputError(
            f"{samples.table.source}: every value of {name} ({samples.origin}) is missing. Check "
            "--link and --missing."
        )
    where = samples.table, samples.rows, samples.position
    gains_db = to_gains_db(samples.values, UNITS[unit], reference_db, *where)
    return Link(name, gains_db, samples.values, samples.rows)


def _on_lengths(links: Sequence[Link]) -> Iterator[str]:
    lengths = {link.name: len(link.rows) for link in links}
    if len(set(lengths.values())) > 1:
        yield (
            f"The trace's links have unequal numbers of rows "
            f"({some_of([f'{name} {count:,}' for name, count in lengths.items()], 5)}), so they "
            "may be out of step, and all are cut to the shortest. Give --time to align them."
        )


def _on_steps(times: Sequence[Floats]) -> Iterator[str]:
    steps = np.diff(np.unique(np.concatenate(times)))
    if len(steps) and steps.max() > _UNEVEN_STEP * np.median(steps):
        yield (
            f"The trace's times are uneven, with steps from {steps.min():.6g} to "
            f"{steps.max():.6g}, but each is one frame. Give --frame, the length of a frame."
        )


def _on_long_frames(times: Sequence[Floats], frame: float, frames: int) -> Iterator[str]:
    when = max(times, key=len)
    if len(when) >= _CROWDED_FRAME * frames or frames == 1 < len(when):
        yield (
            f"The trace averages {len(when):,} samples of a link into {frames:,} frame(s), which "
            f"hides their fading: the times run from {when.min():.15g} to {when.max():.15g}, and "
            f"a frame is {frame:g} long. Give --frame in the unit of the times."
        )


def _on_order(links: Sequence[Link], times: Sequence[Floats]) -> Iterator[str]:
    for link, when in zip(links, times, strict=False):
        if (back := np.diff(when) < 0).any():
            yield (
                f"Time runs backwards at row {link.rows[back.argmax() + 1]} ({link.name}), so the "
                "rows are sorted by it. If a clock restarted there, split the file."
            )
            return


def _on_shared_origins(samples: dict[str, Samples]) -> Iterator[str]:
    first: dict[str, str] = {}
    for name, each in samples.items():
        if first.setdefault(each.origin, name) != name:
            yield f"{name} repeats {first[each.origin]}: both are {each.origin}."


def _on_early_ends(names: list[str], measured: np.ndarray) -> Iterator[str]:
    silent = measured[::-1].argmax(axis=0)
    longest = max(_EARLY_END * len(measured), _SHORT_GAP)
    if early := [f"{n} ({s:,})" for n, s in zip(names, silent, strict=True) if s > longest]:
        yield (
            f"Some links end before the trace does, and repeat their last value for many frames: "
            f"{some_of(early, 5)}. Cut the source there, or play less of it with trace_span."
        )

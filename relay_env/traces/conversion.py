"""From measurements in any layout and unit to a table of gains, and an account of what was done."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from relay_env.checks import InputError
from relay_env.numerics.arrays import Floats
from relay_env.traces import doubts, framing
from relay_env.traces.measurements import Layout, Samples, gather
from relay_env.traces.phrases import some_of
from relay_env.traces.units import UNITS, label_notes, to_gains_db

_UNEVEN_STEP = 1.5  # times the usual step: a frame is absent, where jitter would be less
_CROWDED_FRAME = 1000  # samples; times in seconds with a frame in ms give this many or more
_EARLY_END = 0.1  # the share of the trace after a link's last sample
_SHORT_GAP = 10  # frames; lost packets explain it


class Conversion(NamedTuple):
    gains_db: Floats  # (frames, links), with NaN for a gap. The first frame is whole
    origins: dict[str, str]  # each link's column, id or file
    samples: list[int]  # how many values each link had
    remarks: list[str]  # what was done with the source
    doubts: list[str]


def convert(
    source: Any,
    layout: Layout,
    frame: float | None,
    reference_db: Callable[[int], Floats],
    unit_is_assumed: bool,
) -> Conversion:
    """`reference_db(users)` is what each link's values hold besides its gain."""
    samples, remarks, notes = gather(source, layout)
    if unit_is_assumed:
        notes += [note for s in samples.values() for note in label_notes(s.table, [s.position])]
    references = reference_db(len(samples) // 2)
    links = [
        _link(name, each, layout.unit, reference)
        for (name, each), reference in zip(samples.items(), references, strict=True)
    ]
    times = [each.times for each in samples.values() if each.times is not None]
    if not times:
        table = framing.in_order(links)
        notes += _on_lengths(links)
    elif frame is None:
        table = framing.at_each_time(links, times)
        notes += _on_steps(times)
    else:
        table = framing.binned(links, times, frame)
        notes += _on_long_frames(times, frame, len(table))
    remarks += _on_order(links, times)
    origins = {name: each.origin for name, each in samples.items()}
    remarks += _on_shared_origins(origins)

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
    notes += doubts.value_doubts(links, layout.unit)
    notes += doubts.gap_doubts(list(samples), table[start:])
    counts = [int(np.count_nonzero(~np.isnan(link.gains_db))) for link in links]
    return Conversion(table[start:], origins, counts, remarks, list(dict.fromkeys(notes)))


def _link(name: str, samples: Samples, unit: str, reference_db: float) -> doubts.Link:
    if np.isnan(samples.values).all():
        raise InputError(
            f"{samples.table.source}: every value of {name} ({samples.origin}) is missing. Check "
            "--link and --missing."
        )
    where = samples.table, samples.rows, samples.position
    gains_db = to_gains_db(samples.values, UNITS[unit], reference_db, *where)
    return doubts.Link(name, gains_db, samples.values, samples.rows)


def _on_lengths(links: Sequence[doubts.Link]) -> Iterator[str]:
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


def _on_order(links: Sequence[doubts.Link], times: Sequence[Floats]) -> Iterator[str]:
    for link, when in zip(links, times, strict=False):
        if (back := np.diff(when) < 0).any():
            yield (
                f"Time runs backwards at row {link.rows[back.argmax() + 1]} ({link.name}), so the "
                "rows are sorted by it. If a clock restarted there, split the file."
            )
            return


def _on_shared_origins(origins: dict[str, str]) -> Iterator[str]:
    first: dict[str, str] = {}
    for name, origin in origins.items():
        if first.setdefault(origin, name) != name:
            yield f"{name} repeats {first[origin]}: both are {origin}."


def _on_early_ends(names: list[str], measured: np.ndarray) -> Iterator[str]:
    silent = measured[::-1].argmax(axis=0)
    longest = max(_EARLY_END * len(measured), _SHORT_GAP)
    if early := [f"{n} ({s:,})" for n, s in zip(names, silent, strict=True) if s > longest]:
        yield (
            f"Some links end before the trace does, and repeat their last value for many frames: "
            f"{some_of(early, 5)}. Cut the source there, or play less of it with trace_span."
        )

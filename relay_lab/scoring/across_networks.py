"""Pool the comparisons on several drawn networks. Each network counts as one observation."""

import collections
import dataclasses
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from relay_baselines.playing.totals import QUEUED
from relay_env import Network
from relay_env.numerics import Floats
from relay_lab.scoring.figures import has_a_share
from relay_lab.scoring.reference import NETWORK_FIGURES
from relay_lab.scoring.results import ComparisonData, paired_differences, result_of
from relay_lab.scoring.tally import Tally, pooled_tally

Compared = TypeVar("Compared", bound=ComparisonData)
_COCHRAN = 25  # Student's interval needs more observations than this times their squared skewness.


def pooled(network: Network, parts: list[Compared]) -> Compared:
    """The comparison on a random `network`, from those on the networks drawn from it.

    Its first note is the one on the choice of networks.
    """
    first = parts[0]
    tallies = {
        n: pooled_tally(network, [part._tallies[n] for part in parts]) for n in first._tallies
    }
    results = [result_of(name, first[name].track, tally) for name, tally in tallies.items()]
    columns = {name: [getattr(part, name) for part in parts] for name in NETWORK_FIGURES}
    kind = loosest(columns.pop("upper_bound_kind"))
    on_choice = [scope(parts, "Intervals"), *_on_rare_networks(tallies)]
    if any(result.outage is not None or result.dropped is not None for result in results):
        on_choice.append(
            "Most outages or drops may lie in networks that are too rare to be among these, so "
            f"their intervals allow for 3 such networks in every {len(parts)}. More networks "
            "(--networks) narrow them."
        )
    notes = [" ".join(on_choice), *pooled_notes([part.notes for part in parts])]
    too_weak = sum(not has_a_share(part._tallies[results[0].policy]) for part in parts)
    if too_weak and kind == "optimum":
        notes.append(
            f"The worst share leaves out {too_weak} of the networks, whose optimum is too near 0 "
            "for this many frames to measure a share of it."
        )
    if first.headroom is not None:
        notes.append("No percentile is pooled. Each network's own is in comparison.networks.")
    return dataclasses.replace(
        first,
        network=network,
        results=results,
        differences=paired_differences(tallies),
        replicas=sum(part.replicas for part in parts),
        frames=sum(part.frames for part in parts),
        warm_up=max(part.warm_up for part in parts),
        notes=notes,
        upper_bound_kind=kind,
        networks=parts,
        states=None,
        multipliers=None,
        _tallies=tallies,
        **{name: mean_of(values) for name, values in columns.items()},
    )


def _on_rare_networks(tallies: dict[str, Tally]) -> Iterator[str]:
    """A caveat on figures that a few of the networks dominate, by Cochran's rule."""
    for title, column in (
        ("rates and rewards", lambda tally: tally.rewards),
        ("delays", lambda tally: tally.means[:, QUEUED]),
        ("regrets, shares and gains", lambda tally: tally.gaps),
    ):
        if names := [name for name, tally in tallies.items() if _is_skewed(column(tally))]:
            yield (
                f"A few networks dominate the {title} of {', '.join(names)}, so those intervals "
                "may be too narrow."
            )


def _is_skewed(values: Floats | None) -> bool:
    if values is None or not values.std():
        return False
    skewness = np.mean(((values - values.mean()) / values.std()) ** 3)
    return bool(len(values) < _COCHRAN * skewness**2)


def noise_on_these_networks(comparison: ComparisonData, policy: str) -> float:
    """The 95% half-width of a policy's objective, if the networks are taken as given."""
    results = [part[policy] for part in comparison.networks or [comparison]]
    return math.hypot(*(r.objective_ci95[1] - r.objective for r in results)) / len(results)


def mean_of(values: Iterable[float | None]) -> Any:
    """The mean, or None if any value is unknown."""
    known: list[Any] = list(values)
    return None if None in known else float(np.mean(known))


def loosest(kinds: Sequence[str | None]) -> Any:
    """The kind of a mean of bounds, which is an optimum only if all of them are."""
    return max(kinds, key=lambda kind: (kind is None, kind == "ceiling", kind != "optimum"))


def scope(parts: Sequence[object], intervals: str) -> str:
    """The note that says what the figures are of. `intervals` names those that cover the draw."""
    return (
        f"Figures are means over a fixed set of {len(parts)} random networks, each solved by "
        f"itself. {intervals} cover the choice of networks, apart from that of the optimum, the "
        "bound or the headroom, which is for this set."
    )


def pooled_notes(notes: list[list[str]]) -> Iterator[str]:
    """Each kind of note once. Notes that differ only in their numbers are of one kind."""
    kinds: dict[str, dict[int, str]] = collections.defaultdict(dict)
    for number, own in enumerate(notes, start=1):
        for note in own:
            # A number inside a name, as in "U2" or "ppo (seed 1)", is no figure.
            kind = re.sub(r"(?<= )-?\d[\d.,e+-]*(?= |$)", "", note)
            kind = kind if number not in kinds[kind] else note
            kinds[kind][number] = note
    for found in kinds.values():
        number, note = next(iter(found.items()))
        is_common = list(found.values()) == [note] * len(notes)
        yield (
            note if is_common else f"On {len(found)} of the networks, such as no. {number}: {note}"
        )

"""A comparison as tables and footnotes. They show whichever figures its results have."""

import collections
import math
from collections.abc import Iterator

from relay_baselines.memory import BOUND_KINDS
from relay_lab.report.display import Sheet
from relay_lab.report.formatting import MISSING, Rows, figure_text, plus_minus
from relay_lab.report.titles import describe
from relay_lab.scoring.figures import FIGURES, Figure, headline
from relay_lab.scoring.intervals import margin_of
from relay_lab.scoring.results import ComparisonData, Entry, Result, entries_of

Columns = dict[str, list[str]]  # Under each heading, one entry for each policy.
MOST_MODES = 16  # Tables and charts leave out the shares of more transmission types than this.
_MOST_USERS, _MOST_MEANS = 8, 16
BREAKS = " †"  # follows the name of a policy that breaks a limit
_RIVALS = "hops", "paper", "priced"  # Gains are over the first of these that was played.
_TRACKS = {
    "analytic": "told the rate formulas and the channel's law",
    "model-informed": "learned, but told the rate formulas and the buffer sizes",
    "model-free": "learned from observations, masks, rewards and info alone",
}


def comparison_sheet(comparison: ComparisonData) -> Sheet:
    """The title, the tables with a row for each policy, and the lines below them."""
    results, digits = comparison.results, _digits_for(comparison)
    tables: dict[str | None, Columns] = {"scores": {}, "users": {}, "means": {}, "details": {}}
    score = headline(list(map(vars, results)))
    if score.table == "details":
        tables = dict(reversed(tables.items()))
    first, *_, last = tables.values()
    first["Track"] = [result.track or MISSING for result in results]
    if comparison.optimum is not None and comparison.optimum <= 0:  # It has no share to lead with.
        first[FIGURES["regret"].title] = []
    shown, first[score.title] = {}, []  # The score comes first.
    for column in _shown_columns(results):
        figure, title = column[0].figure, column[0].title
        if figure.table == "means" and comparison.network.protocol.kind != "state-model":
            continue  # The mean delay sums up a model of plain flows. Its JSON has each level.
        if figure.name == "share_of_bound" and comparison.upper_bound_kind == "ceiling":
            title = "% of ceiling"
        shown[title] = figure
        tables[figure.table][title] = [
            _cell(result, entry, digits) for result, entry in zip(results, column, strict=True)
        ]
    tables["users"] = dict(list(tables["users"].items())[: 2 * _MOST_USERS])
    tables["means"] = dict(list(tables["means"].items())[:_MOST_MEANS])
    tables["scores"] |= _gains(comparison, digits)
    modes = comparison.network.protocol.modes
    for mode in modes if len(modes) <= MOST_MODES else ():
        title = f"'{mode}'" if mode in ("Policy", *last) else mode  # It may have any name.
        last[title] = [f"{result.shares[mode]:.0%}" for result in results]
    rows = [_by_policy(results, columns) for columns in tables.values() if columns]
    lines = [*_on_reference(comparison, digits), *_on_columns(comparison, shown, digits)]
    return Sheet(
        describe(comparison.network), rows, lines + [f"Note: {n}" for n in comparison.notes]
    )


def _shown_columns(results: list[Result]) -> Iterator[tuple[Entry, ...]]:
    """Each column that has a place in a table, and says something that no other column does."""
    for column in zip(*map(entries_of, results), strict=True):
        figure = column[0].figure
        known = {entry.value for entry in column} | {_at_least(r, figure) for r in results}
        if figure.table and known != {None} and not figure.repeats(list(map(vars, results))):
            yield column


def _at_least(result: Result, figure: Figure) -> float | None:
    return getattr(result, f"{figure.name}_at_least", None)


def _cell(result: Result, entry: Entry, digits: int) -> str:
    if (limit := _at_least(result, entry.figure)) is not None:
        return f"at least {limit:.0f}"
    star = " *" if entry.figure.style == "delay" and not result.delay_settled else ""
    if entry.value is None:
        return MISSING + star
    return figure_text(entry.figure, entry.value, entry.interval, digits) + star


def _by_policy(results: list[Result], columns: Columns) -> Rows:
    """A table of the policies' names and `columns`, less any column that has no values."""
    names = [result.policy + BREAKS * (result.within_limits is False) for result in results]
    columns = {"Policy": names} | {title: entries for title, entries in columns.items() if entries}
    kept = [[title, *entries] for title, entries in columns.items() if set(entries) != {MISSING}]
    return [list(row) for row in zip(*kept, strict=True)]


def _digits_for(comparison: ComparisonData) -> int:
    """Decimals for four significant figures of the best score, and never fewer than three."""
    best = comparison.ceiling or max(result.objective for result in comparison.results)
    return min(max(3, 3 - math.floor(math.log10(abs(best) or 1))), 12)


def _gains(comparison: ComparisonData, digits: int) -> Columns:
    """Each policy's objective less that of the usual rival, or else of the first policy."""
    names = [result.policy for result in comparison.results]
    versus = next((name for name in _RIVALS if name in names), names[0])
    entries = {
        pair.policy: plus_minus(pair.difference, margin_of(pair.difference, pair.ci95), digits, "+")
        for pair in comparison.differences
        if pair.versus == versus
    }
    return {f"Gain vs {versus}": [entries.get(name, MISSING) for name in names]}


def _on_reference(comparison: ComparisonData, digits: int) -> Iterator[str]:
    """The lines that say what the scores stand against."""
    if comparison.headroom is not None:
        factor = plus_minus(comparison.headroom, comparison.headroom_error or 0, 3)
        yield (
            f"Headroom {factor}: with unlimited buffers, that many times these arrivals could be "
            "carried."
        )
        yield (
            "Delays are of the bits that were not dropped. The objective is minus the mean delay, "
            "less a penalty for drops."
        )
        return
    lines, kind = [], comparison.upper_bound_kind
    if comparison.upper_bound is not None and kind and kind != "ceiling":
        best = plus_minus(comparison.upper_bound, comparison.upper_bound_error or 0, digits)
        is_best = kind == "optimum"
        lines += [f"Optimum {best}." if is_best else f"Upper bound {best} ({BOUND_KINDS[kind]})."]
    if comparison.ceiling is not None:
        lines += [f"Ceiling (any buffers) {comparison.ceiling:.{digits}f}."]
    if lines and not FIGURES["objective"].repeats(list(map(vars, comparison.results))):
        what = "bits' worth" if comparison.network.protocol.kind == "state-model" else "rate"
        lines += [f"That is for the objective: the {what} less costs and penalties."]
    model = comparison.network.scenario.system_model
    if model and model.layout.limits:
        lines += [f"The limits on means are {', '.join(map(str, model.layout.limits))}."]
    yield from [" ".join(lines)] if lines else []
    if any(result.within_limits is False for result in comparison.results):
        yield f"{BREAKS.strip()} This policy breaks a limit, so its objective is no fair score."
    if any(result.mean_queue is not None for result in comparison.results):
        yield "Bits on a direct link count as no delay. The JSON has the relayed bits' own."


def _on_columns(comparison: ComparisonData, shown: dict[str, Figure], digits: int) -> Iterator[str]:
    """The lines that explain the columns. `shown` has the figure under each heading."""
    results, modes = comparison.results, comparison.network.protocol.modes
    if comparison.method == "chain":
        yield (
            "The figures come from each policy's own Markov chain, with no warm-up. ± is a 95% "
            f"interval, rounded up, from {comparison.replicas} independent samples of its choices, "
            f"in up to {comparison.frames:,} frames."
        )
    else:
        yield (
            f"± is a 95% interval, from {comparison.frames:,} frames in {comparison.replicas:,} "
            "replicas, rounded up. Differences are paired."
        )
    by_unit = collections.defaultdict(list)
    for title, figure in shown.items():
        if figure.unit and figure.table != "users":
            is_reward = figure.name == "regret" and FIGURES["objective"].title in shown
            by_unit[FIGURES["objective"].unit if is_reward else figure.unit].append(title)
    yield " ".join(f"{', '.join(titles)}: {unit}." for unit, titles in by_unit.items())
    if lower := [title for title, figure in shown.items() if figure.better == "lower"]:
        yield f"Lower is better in {', '.join(lower)}."
    shares = "The last columns give" if len(modes) <= MOST_MODES else "The JSON gives"
    yield f"{shares} the share of frames of each type."
    if len(results[0].user_delay or ()) > _MOST_USERS:
        yield f"The first {_MOST_USERS} users are shown. The JSON has them all."
    if len(results[0].means or ()) > _MOST_MEANS and any(f.name == "means" for f in shown.values()):
        yield f"The first {_MOST_MEANS} means are shown. The JSON has them all."
    is_played = comparison.method != "chain"
    if comparison.optimum is not None and is_played:
        yield "Regret is the gap to the optimum, with the luck of the fading taken out."
    if is_played and any((result.share_of_bound or 0) > 1 for result in results):
        yield "Lucky fading can take a share a little above 100%."
    tracks = {result.track for result in results}
    if tracks != {"analytic"} and not comparison.seed_spread:
        yield "Intervals leave out how much one training differs from another."
    yield from (f"{track}: {meaning}." for track, meaning in _TRACKS.items() if track in tracks)
    if any(result.delay is not None for result in results) and not all(
        r.delay_settled for r in results
    ):
        yield "* This delay has not settled."
    if spread := comparison.seed_spread:
        yield (
            f"'{spread['policy']}' is the mean of {len(spread['rows'])} training seeds (standard "
            f"deviation {spread['std']:.{digits + 1}f}). Its intervals include that spread."
        )

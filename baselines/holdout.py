"""Which rows of a trace a policy learns from, and which it is scored on.

Training, comparisons and studies all use this module, so that they cannot disagree. A *span* is
a part of a trace, given as shares of its length: (0, 0.7) is the first 70% of the rows.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from relay_env import InputError, Scenario
from relay_env.numerics import Floats
from relay_env.scenario import WHOLE_TRACE, Trace

__all__ = [
    "Learned",
    "before_split",
    "choose_rows",
    "fitting_span",
    "optimistic",
    "rows_to_fit_for",
    "split",
    "with_open_span",
]


Span = tuple[float, float]
TRAINING_SHARE = 0.7
# Two traces share data if this many consecutive rows agree. Single rows can agree by chance.
_RUN = 8


class Learned(NamedTuple):
    """The rows that a policy learned from."""

    digest: str  # of the trace
    span: Span
    held_out: Span | None = None  # the rows that were set aside for its score
    trace: Trace | None = None  # None if only the digest was stored

    @classmethod
    def on(cls, scenario: Scenario, held_out: Span | None = None) -> "Learned | None":
        """The rows that this scenario plays, or None if it has no trace."""
        trace = scenario.trace
        return cls(trace.digest, scenario.trace_span, held_out, trace) if trace else None

    def overlaps(self, scenario: Scenario) -> bool:
        """Whether the scenario plays any of these rows, from this trace or a copy of its rows."""
        if not scenario.trace:
            return False
        played = scenario.trace_rows
        if scenario.trace.digest == self.digest:
            seen = scenario.trace.rows(self.span)
            return max(seen.start, played.start) < min(seen.stop, played.stop)
        if self.trace is None:
            return False
        then, now = self.trace.gains_db[self.trace.rows(self.span)], scenario.trace.gains_db[played]
        return bool(np.isin(_run_hashes(now), _run_hashes(then)).any())


class HoldOut(NamedTuple):
    """One scenario with the rows for scoring, and one with the rows for fitting."""

    played: Scenario
    fitted: Scenario  # where the baselines are tuned


def split(scenario: Scenario) -> HoldOut:
    """Hold out the last 30% of the scenario's span for scoring. Only a trace needs a split."""
    if not scenario.trace:
        return HoldOut(scenario, scenario)
    start, end = scenario.trace_span
    cut = start + TRAINING_SHARE * (end - start)
    try:
        return HoldOut(*(scenario.replace(trace_span=span) for span in ((cut, end), (start, cut))))
    except InputError as error:
        raise InputError("trace has too few rows to learn on 70% and compare on 30%.") from error


def before_split(fitted: Scenario, held_out: Span | None) -> Scenario:
    """The scenario that `split` was given."""
    return fitted.replace(trace_span=(fitted.trace_span[0], held_out[1])) if held_out else fitted


def with_open_span(scenario: Scenario) -> Scenario:
    """The scenario with no span asked for, so that `choose_rows` decides."""
    return scenario.replace(trace_span=WHOLE_TRACE)


def fitting_span(scenario: Scenario) -> Span:
    """The rows on which to fit a baseline, such as the planner.

    They are the span that the user gave, or else the first 70%, as in training. A trace of a single
    row cannot be split.
    """
    if scenario.span_was_given or _row_count(scenario) < 2:
        return scenario.trace_span
    return split(scenario).fitted.trace_span


def rows_to_fit_for(played: Scenario) -> Span:
    """Where to fit a policy that will be scored on `played`.

    That is the rows before its span or, if there are none, the first 70% of the span itself.
    """
    before = (0.0, played.trace_span[0])
    if played.trace and played.trace.rows(before).stop:
        return before
    return split(played).fitted.trace_span if _row_count(played) > 1 else played.trace_span


def _row_count(scenario: Scenario) -> int:
    return len(scenario.trace.gains[scenario.trace_rows]) if scenario.trace else 0


def choose_rows(scenario: Scenario, learners: Iterable[Learned]) -> HoldOut:
    """Choose the rows for a comparison that includes trained policies.

    A span that the user gave is kept. Otherwise every policy plays rows that none has learned from,
    and the baselines are tuned on the first learner's rows.
    """
    trace = scenario.trace
    here = [learned for learned in learners if trace and learned.digest == trace.digest]
    if not here or scenario.span_was_given:
        return HoldOut(scenario, scenario)
    set_aside = [learned.held_out for learned in here if learned.held_out] or [WHOLE_TRACE]
    shared = max(start for start, _ in set_aside), min(end for _, end in set_aside)
    for within in (shared, WHOLE_TRACE):
        free = _longest_free(within, [learned.span for learned in here])
        rows = trace.rows(free)
        if rows.start < rows.stop:
            return HoldOut(*(scenario.replace(trace_span=span) for span in (free, here[0].span)))
    return HoldOut(scenario, scenario)


def optimistic(policy: object) -> str:
    """The warning for a policy that is scored on rows that it learned from."""
    return f"{policy} was trained on some of these rows, so its rate is optimistic."


def _longest_free(within: Span, taken: list[Span]) -> Span:
    """The longest part of `within` that overlaps none of the `taken` spans."""
    start, gaps = within[0], []
    for low, high in [*sorted(taken), (within[1], within[1])]:
        gaps.append((start, min(low, within[1])))
        start = max(start, high)
    return max(gaps, key=lambda gap: gap[1] - gap[0])


def _run_hashes(gains_db: Floats) -> np.ndarray:
    """One number for each run of rows, equal where the runs agree to 0.01 dB."""
    rng = np.random.default_rng(0)
    cells = np.round(100 * gains_db).astype(np.int64)
    rows = cells @ rng.integers(2**62, size=cells.shape[1])
    if len(rows) < _RUN:
        return rows[:0]
    return np.lib.stride_tricks.sliding_window_view(rows, _RUN) @ rng.integers(2**62, size=_RUN)

"""The suites' summaries, the performance profile and their stratified bootstrap.

They follow Agarwal et al., "Deep Reinforcement Learning at the Edge of the Statistical Precipice"
(NeurIPS 2021). Scores here are measured, so each resample also draws their errors.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from relay_env.numerics import Floats
from relay_lab.scoring.intervals import Interval
from relay_lab.suite.results import OK, Run, TaskResult
from relay_lab.suite.tasks import Task

_RESAMPLES = 10_000
_HALF_WIDTH = 1.96  # The half-width of a 95% interval, in standard deviations.
_ENDS = (2.5, 97.5)  # The percentiles at the ends of a 95% interval.


class Stratum(NamedTuple):
    """One task's runs. Errors are half-widths of 95% intervals, in units of score.

    Each run has its own error. The errors of the two anchors move all the task's scores together.
    """

    scores: Sequence[float]
    errors: Sequence[float]
    zero_error: float = 0.0
    one_error: float = 0.0


def stratum_of(task: Task, runs: list[Run]) -> Stratum:
    """A task's runs as the bootstrap takes them, with errors converted to units of score."""
    errors = [run.objective_error / task.span for run in runs]
    anchors = task.zero.error / task.span, task.one.error / task.span
    return Stratum([run.score for run in runs], errors, *anchors)


def strata_of(tasks: list[Task], results: list[TaskResult], tier: str) -> list[Stratum]:
    """A stratum for each task of `tier`. Empty if any task has no score."""
    pairs = [pair for pair in zip(tasks, results, strict=True) if pair[0].tier == tier]
    is_whole = all(result.status == OK for _, result in pairs)
    return [stratum_of(task, result.runs) for task, result in pairs] if is_whole else []


def interquartile_mean(scores: Floats) -> Floats:
    """The mean along the last axis, without the lowest and highest quarters (rounded down)."""
    count = scores.shape[-1]
    return np.sort(scores)[..., count // 4 : count - count // 4].mean(axis=-1)


def summary(strata: Sequence[Stratum]) -> tuple[float, Interval]:
    """The interquartile mean over tasks and runs, and its 95% interval."""
    low, high = np.percentile(interquartile_mean(_resampled(strata)), _ENDS).tolist()
    return float(interquartile_mean(_pooled(strata))), (low, high)


def plain_mean(stratum: Stratum) -> tuple[float, Interval]:
    """The mean of one task's runs, and its 95% interval."""
    low, high = np.percentile(_resampled([stratum]).mean(axis=1), _ENDS).tolist()
    return float(np.mean(stratum.scores)), (low, high)


def mean_of_tiers(tiers: Sequence[Sequence[Stratum]]) -> tuple[float, Interval]:
    """The mean of the tiers' means, and its 95% interval. A run below 0 counts as 0."""
    sizes = [sum(len(stratum.scores) for stratum in tier) for tier in tiers]
    weights = np.repeat(1 / np.array(sizes) / len(tiers), sizes)
    strata = [stratum for tier in tiers for stratum in tier]
    low, high = np.percentile(_resampled(strata).clip(min=0) @ weights, _ENDS).tolist()
    return float(_pooled(strata).clip(min=0) @ weights), (low, high)


class Summaries(NamedTuple):
    """How one suite sums up the runs of a task, and those of one tier or several."""

    of_task: Callable[[Stratum], tuple[float, Interval]]
    of_tiers: Callable[[Sequence[Sequence[Stratum]]], tuple[float, Interval]]
    in_words: str


SUMMARIES = {
    1: Summaries(
        lambda stratum: summary([stratum]),
        lambda tiers: summary([stratum for tier in tiers for stratum in tier]),
        "Scores are interquartile means over tasks and seeds, with 95% intervals. Such a mean "
        "leaves out the lowest quarter of the runs, so the worst is shown beside it.",
    ),
    2: Summaries(
        plain_mean,
        mean_of_tiers,
        "A tier's score is the mean over its tasks and seeds, in which a run below 0 counts as 0. "
        "So its interval says nothing of how far below 0 a run may be. "
        "The overall score is the mean of the tiers. A task's score is the plain mean of its "
        "seeds. Intervals are 95%, and on random networks they are for the suite's fixed set.",
    ),
}


def profile(strata: Sequence[Stratum], levels: Floats) -> tuple[Floats, Floats]:
    """The share of runs that score above each level, and its 95% band (2, levels)."""
    resampled = _resampled(strata)
    band = [np.percentile((resampled > level).mean(axis=1), _ENDS) for level in levels]
    return (_pooled(strata) > levels[:, None]).mean(axis=1), np.transpose(band)


def _pooled(strata: Sequence[Stratum]) -> Floats:
    return np.concatenate([stratum.scores for stratum in strata])


def _resampled(strata: Sequence[Stratum]) -> Floats:
    """Bootstrap scores, of shape (resamples, runs). Each task's runs are redrawn separately."""
    rng, columns = np.random.default_rng(0), []
    for scores, errors, zero_error, one_error in strata:
        picks = rng.integers(len(scores), size=(_RESAMPLES, len(scores)))
        played = np.take(scores, picks) + rng.normal(0, np.take(errors, picks) / _HALF_WIDTH)
        zero = rng.normal(0, zero_error / _HALF_WIDTH, (_RESAMPLES, 1))
        one = rng.normal(1, one_error / _HALF_WIDTH, (_RESAMPLES, 1))
        columns.append((played - zero) / (one - zero))
    return np.hstack(columns)

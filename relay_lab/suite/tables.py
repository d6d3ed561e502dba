"""A benchmark's tables, as rows of text and as rows of numbers."""

from typing import Any

from relay_lab.report.display import Sheet
from relay_lab.report.formatting import MISSING, Rows
from relay_lab.scoring.intervals import Interval
from relay_lab.suite.results import CANNOT_PLAY, FAILED, OK, PolicyResult, TaskResult, Worst
from relay_lab.suite.statistics import SUMMARIES
from relay_lab.suite.tasks import Task

OVERALL = "overall"
_COSTS = "Frames and CPU time are the means of one training."
_DIGITS = 3


def sheet(
    results: list[PolicyResult], suite: int, seeds: int, quick: bool, notes: list[str]
) -> Sheet:
    """The title, the tables by tier and by task, and the footnotes of every form of output."""
    scope = f"suite {suite}, {seeds} seed" + "s" * (seeds > 1)
    title = f"Quick trial on {scope}: not the benchmark" if quick else f"Benchmark {scope}"
    legend = f"{SUMMARIES[suite].in_words} {_COSTS}"
    return Sheet(title, [by_tier(results), by_task(results)], [legend, *notes])


def by_tier(results: list[PolicyResult]) -> Rows:
    """A row for each policy, then a row of each tier's worst task if tiers have several tasks."""
    tiers = _tiers_of(results[0])
    several = len(tiers) > 1
    parts = tiers + [OVERALL] * several
    rows = [
        ["Policy", "Track", "Frames", "CPU time", *parts, *["Worst tier"] * several, "Worst task"]
    ]
    for result in results:
        frames = MISSING if result.frames is None else f"{result.frames:,.0f}"
        seconds = MISSING if result.cpu_seconds is None else f"{result.cpu_seconds:,.1f} s"
        scores = [_text(*_part_of(result, part)) for part in parts]
        worst = map(_worst_text, [result.worst_tier] * several + [result.worst_task])
        frames += " (over budget)" * result.over_budget
        rows.append([result.policy, result.track, frames, seconds, *scores, *worst])
        if several and len(result.tasks) > len(tiers):
            in_tiers = [_worst_text(result.worst_task_in(tier)) for tier in tiers]
            rows.append(["(worst task)", "", "", "", *in_tiers, "", "", ""])
    return rows


def by_task(results: list[PolicyResult]) -> Rows:
    """A row for each task, with a column for each policy."""
    rows = [["Task", *(result.policy for result in results)]]
    for own in zip(*(result.tasks for result in results), strict=True):
        rows.append([own[0].task, *(_text(each.score, each.ci95, [each]) for each in own)])
    return rows


def anchors(tasks: list[Task]) -> Rows:
    """A row for each task, with its budget and the objectives that score 0 and 1."""
    rows = [["Task", "Tier", "Budget (frames)", "Scores 0", "Scores 1"]]
    for task in tasks:
        ends = [f"{a.name}: {a.value:.4f} ±{a.error:.4f}" for a in (task.zero, task.one)]
        rows.append([task.name, task.tier, f"{task.frames:,}", *ends])
    return rows


def records(
    results: list[PolicyResult], suite: int, quick: bool, notes: list[str]
) -> list[dict[str, Any]]:
    """For a spreadsheet: a row for each policy overall, in each tier and on each task."""
    caveat = ", quick: not the benchmark" * quick
    rows = []
    for result in results:
        first = {"suite": f"{suite}{caveat}", "policy": result.policy, "track": result.track}
        for part in (OVERALL, *_tiers_of(result)):
            rows.append(first | {"tier": part, "task": None} | _figures(*_part_of(result, part)))
            rows[-1]["notes"] = " ".join(notes) if part == OVERALL else None
            rows[-1]["objective"] = None  # Only tasks have one. This sets the column's place.
            worst_task = result.worst_task if part == OVERALL else result.worst_task_in(part)
            rows[-1] |= _worst_columns("worst_tier", result.worst_tier if part == OVERALL else None)
            rows[-1] |= _worst_columns("worst_task", worst_task)
        for each in result.tasks:
            row = {"tier": each.tier, "task": each.task} | _figures(each.score, each.ci95, [each])
            objective = None if each.score is None else _mean(each.runs, "objective")
            rows.append(first | row | {"notes": " ".join(each.errors), "objective": objective})
    return rows


def _tiers_of(result: PolicyResult) -> list[str]:
    """The tiers that were run, whether or not they have a score."""
    return list(dict.fromkeys(each.tier for each in result.tasks))


def _worst_columns(name: str, worst: Worst | None) -> dict[str, Any]:
    values = (worst.name, worst.score, *worst.ci95) if worst else (None,) * 4
    titles = name, f"{name}_score", f"{name}_ci95_low", f"{name}_ci95_high"
    return dict(zip(titles, values, strict=True))


def _worst_text(worst: Worst | None) -> str:
    """The name and the score. The interval is left out, since another column or table has it."""
    return f"{worst.name} {worst.score:z.{_digits(worst.score)}f}" if worst else MISSING


def _digits(score: float) -> int:
    return _DIGITS if abs(score) < 10 else 1


def _figures(score: float | None, ci95: Interval | None, tasks: list[TaskResult]) -> dict[str, Any]:
    """The spreadsheet's columns for a score that covers these tasks."""
    runs = [run for each in tasks for run in each.runs]
    return {
        "status": max((each.status for each in tasks), key=(OK, CANNOT_PLAY, FAILED).index),
        "score": score,
        "ci95_low": ci95 and ci95[0],
        "ci95_high": ci95 and ci95[1],
        "runs": len(runs),
        "frames": _mean(runs, "frames"),
        "cpu_seconds": _mean(runs, "cpu_seconds"),
        "over_budget": any(each.is_over_budget for each in tasks),
    }


def _part_of(result: PolicyResult, part: str) -> tuple[Any, Any, list[TaskResult]]:
    """The score, the interval and the tasks of a tier, or of all."""
    found = result if part == OVERALL else result.tiers.get(part)
    tasks = [each for each in result.tasks if part in (OVERALL, each.tier)]
    return found and found.score, found and found.ci95, tasks


def _text(score: float | None, ci95: Interval | None, tasks: list[TaskResult]) -> str:
    if score is None or ci95 is None:
        return FAILED if any(each.status == FAILED for each in tasks) else MISSING
    digits = _digits(score)
    return f"{score:z.{digits}f} [{ci95[0]:z.{digits}f}, {ci95[1]:z.{digits}f}]"


def _mean(runs: list[Any], name: str) -> float | None:
    return sum(getattr(run, name) for run in runs) / len(runs) if runs else None

"""The worst tier and task stand beside each summary, in every form of output."""

import csv
import json

import pytest

from relay_lab import Benchmark, suite_tasks
from relay_lab.cli.output import print_table
from relay_lab.suite import tables
from relay_lab.suite.outputs import write_outputs
from relay_lab.suite.results import PolicyResult, Run, Summary, TaskResult

TASKS = list(suite_tasks())
LOWEST = {"nodba-8-users": -0.25, "traffic-odba": -60.0}  # all other tasks score 0.5
TIERS = {"known": 0.4, "memory": 0.5, "traffic": -7.3}


def around(score):
    return score, (score - 0.125, score + 0.125)


def benchmark(failed=None):
    tasks = []
    for task in TASKS:
        score = LOWEST.get(task.name, 0.5)
        figures = ("failed", None, None) if task.name == failed else ("ok", *around(score))
        runs = [Run(0, score, 1.0, 0.1, 0, 0.0)]
        tasks.append(TaskResult(task.name, task.tier, *figures, task.frames, runs, []))
    whole = {task.tier for task in TASKS} - {task.tier for task in TASKS if task.name == failed}
    tiers = {tier: Summary(*around(score)) for tier, score in TIERS.items() if tier in whole}
    overall = (None, None) if failed else around(0.0)
    result = PolicyResult("mine", "analytic", *overall, tiers, tasks, 0, 0, False)
    return Benchmark(1, False, 1, TASKS, [result], ["A note."], 0, 0, None)


def test_in_python():
    mine = benchmark()["mine"]
    assert (mine.worst_tier.name, mine.worst_tier.score) == ("traffic", -7.3)
    assert (mine.worst_task.name, mine.worst_task.ci95) == ("traffic-odba", (-60.125, -59.875))
    assert mine.worst_task_in("known").name == "nodba-8-users"


def test_a_task_that_failed_might_be_the_worst():
    mine = benchmark(failed="traffic-odba")["mine"]
    assert (mine.worst_tier, mine.worst_task, mine.worst_task_in("traffic")) == (None,) * 3
    assert mine.worst_task_in("known").score == -0.25


def test_in_the_files_and_in_a_notebook(tmp_path):
    write_outputs(scored := benchmark(), tmp_path)
    read = {path.suffix: path.read_text(encoding="utf-8") for path in tmp_path.glob("re*.*")}
    latex = read[".tex"].replace("$-$", "-")
    for text in (read[".md"], read[".html"], latex, repr(scored), scored._repr_html_()):
        for cell in ("traffic -7.300", "traffic-odba -60.0", "nodba-8-users -0.250", "A note."):
            assert cell in text
    (mine,) = json.loads(read[".json"])["results"]
    assert (mine["worst_tier"]["name"], mine["worst_task"]["score"]) == ("traffic", -60)
    assert mine["tiers"]["known"]["worst_task"]["ci95"] == [-0.375, -0.125]
    overall, known, *_ = csv.DictReader(read[".csv"].splitlines())
    assert (overall["worst_tier"], overall["worst_task"]) == ("traffic", "traffic-odba")
    assert (known["worst_task"], known["worst_task_score"]) == ("nodba-8-users", "-0.25")
    assert list(overall)[13:16] == ["notes", "objective", "worst_tier"]


@pytest.mark.parametrize("width", [80, 120])
def test_a_narrow_terminal_breaks_no_figure(width, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", str(width))
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    print_table(rows := tables.by_tier(benchmark().results))
    printed = capsys.readouterr().out
    assert [cell for row in rows for cell in row if cell not in printed] == []

"""Suite 2 is frozen, like suite 1, and is summed up by a rule of its own."""

import hashlib
import json
import math
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pytest

import relay_lab
from relay_agents import pretrained_names
from relay_env import InputError, Network
from relay_lab import bench, suite_tasks
from relay_lab.cli.options import split_list
from relay_lab.suite.statistics import SUMMARIES, Stratum

DIGEST = "27df5d4f27d1afc9"


def test_the_definition_is_frozen():
    text = (Path(relay_lab.__file__).parent / "suite/v2.toml").read_text(encoding="utf-8")
    assert hashlib.sha256(json.dumps(tomllib.loads(text)).encode()).hexdigest()[:16] == DIGEST


def test_the_tiers_and_their_budgets():
    tasks, tiers = suite_tasks(suite=2), ["few-frames", "unseen", "large"]
    assert [task.tier for task in tasks] == np.repeat(tiers, 4).tolist()
    assert [task.frames for task in suite_tasks(True, 2)] == [8192, 2**17, 2**17]
    assert all(task.network.scenario.is_random == (task.tier == "unseen") for task in tasks)
    assert {task.one.name for task in tasks if task.tier == "large"} < {*pretrained_names()}
    seeds = sorted(task.first_channel_seed for task in tasks + suite_tasks())
    assert np.diff(seeds).min() >= 1000
    with pytest.raises(InputError, match="suite"):
        bench(policies="greedy", suite=3)


def test_the_marks_are_precise_and_their_commands_name_the_tasks_network():
    for task in suite_tasks(suite=2):
        assert math.hypot(task.zero.error, task.one.error) < 0.01 * task.span
        for anchor in (task.zero, task.one):
            flags = dict(word[2:].partition("=")[::2] for word in shlex.split(anchor.command)[2:])
            fields = {
                name.replace("-", "_"): split_list(text) if "," in text else text or True
                for name, text in flags.items()
                if name not in ("policies", "frames", "seed")
            }
            assert Network(**fields).scenario.to_dict() == task.network.scenario.to_dict()


def test_the_summary_by_hand():
    def exact(*scores):
        return Stratum(scores, [0] * len(scores))

    first, second = [exact(-6, 0.5), exact(0.7, 0.7)], [exact(1.2, 1.2)]
    summaries = SUMMARIES[2]
    assert summaries.of_task(first[0]) == (-2.75, (-6, 0.5))
    # (0 + 0.5 + 0.7 + 0.7) / 4. The bootstrap draws the first task's seeds both 0, or both 0.5.
    score, ends = summaries.of_tiers([first])
    assert (score, *ends) == pytest.approx((0.475, 0.35, 0.6))
    # The tiers count alike, though the first has twice the runs.
    score, ends = summaries.of_tiers([first, second])
    assert (score, *ends) == pytest.approx((0.8375, 0.775, 0.9))


def test_on_unseen_networks_optimal_scores_1_and_greedy_0():
    found = bench(suite=2, policies=["optimal", "greedy"], tier="unseen", quick=True, workers=0)
    for result, mark in zip(found.results, (1, 0), strict=True):
        low, high = result.tasks[0].ci95
        assert low < mark < high < low + 0.2


def test_a_trainer_gets_each_tasks_own_budget(cli, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[3] / "examples")
    printed = cli.json(
        "bench", "--suite=2", "--trainer=own_trainer:train", "--quick", "--workers=0"
    )
    (result,) = printed["results"]
    assert [task["runs"][0]["frames"] for task in result["tasks"]] == [8192, 2**17, 2**17]
    scores = [max(task["score"], 0) for task in result["tasks"]]
    assert (printed["suite"], result["score"]) == (2, pytest.approx(np.mean(scores)))
    assert "Task by task" in Path("results/quick-2/report.html").read_text(encoding="utf-8")

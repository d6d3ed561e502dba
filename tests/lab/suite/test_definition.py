"""Version 1 is frozen, like an environment id. A change to it takes a new version."""

import dataclasses
import json
import shlex
from pathlib import Path

import pytest
from reference import FINITE, MEMORY, TRAFFIC

from relay_agents import pretrained_names
from relay_env import Network
from relay_lab import suite_tasks
from relay_lab.cli.options import split_list

FROZEN = Path(__file__).parents[2] / "fixtures/suite-v1.json"
TASKS = {task.name: task for task in suite_tasks()}


def described(task):
    network = {"protocol": task.network.protocol.name, **task.network.scenario.to_dict()}
    anchors = {end: dataclasses.asdict(getattr(task, end)) for end in ("zero", "one")}
    return vars(task) | anchors | {"network": network}


@pytest.mark.parametrize("form", ["whole", "quick"])
def test_the_definition_is_frozen(form):
    frozen = json.loads(FROZEN.read_text(encoding="utf-8"))[form]
    assert [described(task) for task in suite_tasks(quick=form == "quick")] == frozen


def test_the_tiers():
    tiers = ["known", "memory", "traffic"]
    assert [task.tier for task in TASKS.values()] == sorted(4 * tiers)
    assert [task.tier for task in suite_tasks(quick=True)] == tiers
    assert {task.one.name for task in TASKS.values() if task.tier == "traffic"} < {
        *pretrained_names()
    }


@pytest.mark.parametrize("task", TASKS.values(), ids=TASKS)
def test_each_task_tells_policies_apart(task):
    assert task.zero.error + task.one.error < 0.015 * task.span


@pytest.mark.parametrize("task", TASKS.values(), ids=TASKS)
def test_the_anchors_commands_name_the_tasks_network(task):
    for anchor in (task.zero, task.one):
        flags = dict(word[2:].split("=") for word in shlex.split(anchor.command)[2:])
        fields = {
            name.replace("-", "_"): split_list(text) if "," in text else text
            for name, text in flags.items()
            if name not in ("policies", "frames", "seed")
        }
        named = Network(fields.pop("protocol"), **fields)
        assert named.protocol.name == task.network.protocol.name
        assert named.scenario.to_dict() == task.network.scenario.to_dict()
        assert int(flags.get("seed", 10**6)) > task.first_channel_seed + 1000


def test_the_anchors_agree_with_a_separate_implementation():
    for name, protocol, size in [
        ("odba", "odba", 10),
        ("nodba", "nodba", 10),
        ("nodba-buffers-50", "nodba", 50),
    ]:
        optimum = FINITE["femto", protocol, size, size][0]
        assert TASKS[name].one.value == pytest.approx(optimum, rel=1e-3)
    names = "nodba-rho-0.9", "nodba-rho-0.99", "nodba-late-csi"
    for name, channel in zip(names, [(0.9, 0), (0.99, 0), (0.9, 1)], strict=True):
        planner, error, gap, gap_error = MEMORY[channel]
        assert planner - error < TASKS[name].one.value < planner + gap + error + gap_error
    traffic = [task for task in TASKS.values() if task.tier == "traffic"]
    for task, (_, _, _, (backpressure, hops)) in zip(traffic, TRAFFIC, strict=True):
        assert -task.zero.value == pytest.approx(backpressure, rel=0.01)
        assert -task.one.value < 0.9 * hops

import copy
import csv
import json
import re
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from distributed import LocalCluster
from gymnasium.vector import VectorWrapper

import relay_baselines
from relay_agents import load_agent
from relay_env import InputError, ShapeRewardVector
from relay_lab import bench, compare, suite_tasks

TRAINERS = """
import sys
from constants import COPIES

class First:
    def predict(self, observations, state=None, episode_start=None, deterministic=True):
        return (observations[..., 0] > 0).astype(int), state

def train(make_envs, frames, seed):
    print("training")
    envs = make_envs(COPIES, flat_actions=True)
    envs.reset()
    for _ in range(10):
        envs.step(envs.action_space.sample())
    return First()

def picky(make_envs, frames, seed):
    if make_envs(1).single_action_space.shape:
        raise NotImplementedError("no MultiDiscrete")
    if "arrivals" in make_envs(1).reset()[1] and seed == 1:
        sys.exit("diverged")
    return train(make_envs, frames, seed)
"""
HERE = "--workers=0"
ONE_TASK = {"quick": True, "tier": "known", "workers": 0}


@pytest.fixture
def trainers(cli, monkeypatch):
    Path("trainers.py").write_text(TRAINERS)
    Path("constants.py").write_text("COPIES = 7")
    for module in ("trainers", "constants"):
        monkeypatch.delitem(sys.modules, module, raising=False)


def test_greedy_scores_0_and_optimal_1_on_the_known_tier(cli):
    printed = cli.json("bench", "--policies=greedy,optimal", "--tier=known", "--seeds=1", HERE)
    assert (printed["suite"], printed["quick"]) == (1, False)
    assert "part of the suite" in printed["notes"][0]
    for result, expected in zip(printed["results"], (0, 1), strict=True):
        low, high = result["tiers"]["known"]["ci95"]
        assert low < expected < high < low + 0.01
        assert (result["track"], result["frames"], len(result["tasks"])) == ("analytic", 0, 4)
    assert json.loads(Path("results/bench/results.json").read_text()) == printed


def test_a_score_is_the_objective_between_the_anchors():
    (task,), seed = suite_tasks(quick=True)[2:], 1
    run = bench(policies="hops", tier="traffic", quick=True, seeds=2, workers=0)["hops"].tasks[0]
    played = compare(task.network, ["hops"], seed=9000 + seed, frames=2**16)["hops"]
    assert run.runs[seed].objective == played.objective
    assert run.score == pytest.approx((4.314 - 3.574) / (4.314 - 3.145), abs=0.03)


def test_a_baseline_has_a_summary_only_for_whole_tiers(cli):
    printed = cli.json("bench", "--policies=hops,direct", "--quick", HERE)
    hops, direct = printed["results"]
    assert (hops["score"], list(hops["tiers"]), list(direct["tiers"])) == (
        None,
        ["traffic"],
        ["known"],
    )
    assert [task["status"] for task in hops["tasks"]] == ["cannot play", "cannot play", "ok"]
    assert any("hops cannot play odba" in note for note in printed["notes"])


def test_a_trainer_in_workers_resumes_and_notices_edits(cli, trainers):
    def run():
        printed = cli.json("bench", "--trainer=trainers:train", "--quick", "--tier=known")
        (result,) = printed["results"]
        assert result["track"] == "model-free" and "not the benchmark" in printed["notes"][0]
        return printed["computed"], result["frames"]

    assert run() == (1, 70)
    assert run() == (0, 70)
    Path("constants.py").write_text("COPIES = 12")
    assert run() == (1, 120)


@pytest.mark.parametrize("file", ["trainers.py", "constants.py"])
def test_a_process_that_outlives_an_edit_runs_the_new_code(cli, trainers, file):
    command = "bench", "--trainer=trainers:train", "--quick", "--tier=known", HERE
    assert cli.json(*command)["results"][0]["frames"] == 70
    Path(file).write_text(Path(file).read_text() + "\nCOPIES = 12")
    assert cli.json(*command)["results"][0]["frames"] == 120


def test_failures_show_everywhere_and_void_their_summaries(cli, trainers):
    command = "bench", "--trainer=trainers:picky", "--quick", "--seeds=2", "--out=out", HERE
    printed = cli.json(*command, status=1)
    (result,) = printed["results"]
    assert (result["score"], list(result["tiers"])) == (None, ["memory"])
    assert [task["status"] for task in result["tasks"]] == ["failed", "ok", "failed"]
    assert re.search(r"no MultiDiscrete.*trainers.py, line 19", printed["failures"][0])
    assert "seed 1: SystemExit('diverged')" in printed["failures"][2]
    for name in ("results.md", "results.tex", "results.csv", "report.html"):
        text = Path("out", name).read_text(encoding="utf-8")
        assert "failed" in text and "diverged" in text and "not the benchmark" in text
    again = cli(*command, status=1)
    assert "0 computed, 3 reused, 3 failed" in again.err and "Failed: " in again.out


def test_names_stay_text(cli):
    name = "=1+1 <b>*x*</b> | $a_b$ & 50% \\input{x}\n[l](u) λ"
    bench(trainer=lambda *_: "greedy", name=name, out="out", **ONE_TASK)
    text = {path.suffix: path.read_text(encoding="utf-8") for path in Path("out").glob("re*.*")}
    assert r"| =1+1 \<b\>\*x\*\</b\> \| \$a_b\$ \& 50% \\input\{x\} [l]\(u) λ |" in text[".md"]
    latex = r"=1+1 \textless{}b\textgreater{}*x*\textless{}/b\textgreater{} \textbar{} \$a\_b\$ "
    assert latex + r"\& 50\% \textbackslash{}input\{x\} [l](u) $\lambda$ & " in text[".tex"]
    assert "<b>" not in text[".html"] and text[".html"].count("data:image/png") == 2
    with Path("out/results.csv").open(encoding="utf-8", newline="") as file:
        assert {row["policy"] for row in csv.DictReader(file)} == {f"'{name}"}


@pytest.mark.parametrize("mode", ["next_step", "same_step"])
def test_frames_are_counted_under_any_wrapper_and_too_many_are_flagged(mode):
    class Repeat(VectorWrapper):
        def step(self, actions):
            self.env.step(actions)
            return self.env.step(actions)

    def train(make_envs, frames, seed):
        envs = Repeat(ShapeRewardVector(make_envs(4096, max_episode_steps=10, autoreset_mode=mode)))
        envs.reset()
        for _ in range(22):  # of these 44 steps, four only reset under next-step autoreset
            envs.step(envs.action_space.sample())
        return "greedy"

    benchmark = bench(trainer=train, **ONE_TASK)
    assert benchmark["train"].frames == 4096 * (40 if mode == "next_step" else 44)
    assert benchmark["train"].over_budget
    assert any("more frames than the budget" in note for note in benchmark.notes)


def test_a_trainer_cannot_list_our_baseline_as_model_free():
    benchmark = bench(trainer=lambda make, *_: relay_baselines.make("priced", make(1)), **ONE_TASK)
    assert benchmark.results[0].track == "analytic"
    assert any("took no frames" in note for note in benchmark.notes)


def test_training_channels_are_seeded_and_differ_between_seeds_and_calls():
    seen = []

    def train(make_envs, frames, seed):
        raise InputError(" ".join(str(make_envs(2).reset()[0].sum()) for _ in range(2)))

    for _ in range(2):
        errors = bench(trainer=train, seeds=2, **ONE_TASK).results[0].tasks[0].errors
        seen.append([word for error in errors for word in error.split()[2:]])
    assert seen[0] == seen[1] and len(set(seen[0])) == 4


def test_a_policy_gets_the_observations_that_it_was_trained_on():
    class FirstOpen:
        def predict(self, observation, **_):
            return np.argmax(observation["action_mask"], axis=-1), None

    def train(make_envs, frames, seed):
        make_envs(1, masks="dict", flat_actions=True)
        return FirstOpen()

    assert bench(trainer=train, **ONE_TASK).failures == []


def test_our_algorithms_keep_to_the_budget_and_leave_their_runs(cli):
    Path("short.toml").write_text('recipe = "model-free"\nframes = 4096')
    command = "bench", "--algo=afterstate,ppo:short.toml", "--quick", "--tier=known", HERE
    afterstate, ppo = cli.json(*command, "--out=out")["results"]
    assert (afterstate["track"], afterstate["frames"]) == ("model-informed", 2**17)
    assert (ppo["policy"], ppo["track"], ppo["frames"]) == ("ppo (short.toml)", "model-free", 4096)
    assert afterstate["score"] > 0.97 and afterstate["cpu_seconds"] > 0
    assert sorted(load_agent(run).name for run in Path("out/runs").iterdir()) == [
        "afterstate",
        "ppo",
    ]


def test_dask_gives_the_same_scores():
    arguments = {"trainer": lambda *_: "priced", "policies": "hops", "quick": True}
    options = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp"}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with LocalCluster(n_workers=1, processes=False, **options) as cluster:
        there = bench(scheduler=cluster.scheduler_address, **arguments)
    here = bench(workers=0, **arguments)
    assert [each.tiers for each in there.results] == [each.tiers for each in here.results]
    assert there.results[0].score is not None


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "Say what to run"),
        ("--policies=gredy", "Did you mean 'greedy'"),
        ("--policies=hops --tier=known", "can play none"),
        ("--policies=hops,hops", "named twice"),
        ("--policies=hops --tier=open", "Unknown tier"),
        ("--policies=hops --seeds=0", "seeds = 0"),
        ("--policies=hops --recipe=mlp", "applies to --algo"),
        ("--policies=hops --track=analytic", "for a --trainer"),
        ("--policies=hops --name=x", "name = 'x'"),
        ("--algo=afterstate:model-free", "Unknown afterstate recipe"),
        ("--trainer=trainers:trian", "Did you mean 'train'"),
        ("--trainer=trainers:COPIES", "train(make_envs, frames, seed)"),
        ("--trainer=trainers:train --track=mine", "Unknown track"),
    ],
)
def test_bad_input_is_refused_before_any_work(cli, trainers, flags, cause):
    assert cause in cli.error("bench", *flags.split())
    assert not Path("results").exists()


@pytest.mark.parametrize(
    ("train", "cause"),
    [
        (lambda *_: None, "must return its policy"),
        (lambda make, *_: make(1, ul_buffer=99), "Unknown make_envs keyword"),
        (lambda make, *_: copy.deepcopy(make), "uncounted"),
    ],
)
def test_a_trainers_slips_are_named(train, cause):
    assert cause in bench(trainer=train, **ONE_TASK).failures[0]


def test_a_trainer_that_cannot_travel_is_refused():
    lock = threading.Lock()
    with pytest.raises(InputError, match="module:function"):
        bench(trainer=lambda *_: lock, quick=True)


@pytest.mark.parametrize("name", ["results.md", "results.tex", "results.csv", "results.json"])
def test_a_users_own_file_is_left_alone(cli, name):
    Path(name).write_text("mine")
    assert "did not write it" in cli.error("bench", "--policies=greedy", "--out=.")
    assert Path(name).read_text() == "mine"

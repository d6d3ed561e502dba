"""What release f562b2c stored still opens whole. Its files are never regenerated.

They are as it wrote them, without TensorBoard's logs, and with the trainer's folder as /project.
"""

import csv
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO

from relay_agents import load_agent, resume
from relay_env import Scenario, load_scenario
from relay_lab import bench, compare, import_trace, run_study

STORED = Path(__file__).parents[1] / "fixtures/f562b2c"
PLAYED = json.loads((STORED / "runs/actions.json").read_text())
ZIPS = {
    "traffic-ppo": PPO,
    "model-free-ppo": PPO,
    "model-free-dqn": DQN,
    "shared-maskable-ppo": MaskablePPO,
}


@pytest.fixture
def copy_here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda folder: shutil.copytree(STORED / folder, tmp_path, dirs_exist_ok=True)


def observations(name):
    return np.array(PLAYED[name]["observations"], np.float32)


def table(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("name", PLAYED)
def test_runs_act_the_same_and_learn_on(copy_here, name):
    copy_here(f"runs/{name}")
    agent = load_agent(Path.cwd())
    assert agent.predict(observations(name))[0].tolist() == PLAYED[name]["actions"]
    curve, frames = table("progress.csv"), agent.origin.frames
    resumed = resume(Path.cwd(), frames=None if name == "interrupted" else frames + 1024)
    assert not resumed.caveats
    assert resumed.origin.frames > frames
    assert table("progress.csv")[: len(curve)] == curve


def test_an_interrupted_run_says_so():
    (caveat,) = load_agent(STORED / "runs/interrupted").caveats
    assert "2,048 of 8,192" in caveat


@pytest.mark.parametrize("name", ZIPS)
def test_zips_load_in_sb3_and_play_as_their_runs_do(copy_here, name):
    copy_here(f"runs/{name}")
    agent, model, seen = load_agent(Path.cwd()), ZIPS[name].load("model.zip"), observations(name)
    masks = {"action_masks": agent.network.action_masks(seen)} if "maskable" in name else {}
    assert model.predict(seen, deterministic=True, **masks)[0].tolist() == PLAYED[name]["actions"]
    of_run, of_zip = compare(agent.network, {"run": agent, "zip": "model.zip"}, frames=64).results
    assert of_zip.sum_rate == pytest.approx(of_run.sum_rate)
    assert of_zip.track == ("model-informed" if name == "traffic-ppo" else "model-free")


def test_a_study_needs_no_new_work(copy_here):
    copy_here("study")
    before = table("out/results.csv")
    study = run_study("study.toml", "out", workers=0)
    assert (study.computed, study.reused) == (0, 4)
    for old, new in zip(before, table("out/results.csv"), strict=True):
        # That release's percentile may be too low, so it may be withdrawn, with a note.
        kept = [key for key in old if key != "notes" and not key.startswith("delay_p99")]
        assert {key: new[key] for key in kept} == {key: old[key] for key in kept}
        assert new["delay_p99"] == old["delay_p99"] or "percentile" in new["notes"]


def test_a_benchmark_needs_no_new_work(copy_here, monkeypatch):
    copy_here("bench")
    for cell in Path("out/cells").iterdir():
        cell.write_text(cell.read_text().replace("/project", Path.cwd().as_posix()))
    monkeypatch.syspath_prepend(Path.cwd())
    before = json.loads(Path("out/results.json").read_text())["results"]
    policies = {"algo": "afterstate", "policies": "greedy", "trainer": "fixed_action:train"}
    now = bench(**policies, recipe="small.toml", quick=True, tier="known", workers=0, out="out")
    sys.modules.pop("fixed_action", None)
    assert (now.computed, now.reused) == (0, 3)
    for old, new in zip(before, now.results, strict=True):
        assert (new.policy, new.track, new.frames) == (old["policy"], old["track"], old["frames"])
        assert [new.score, *new.ci95] == pytest.approx([old["score"], *old["ci95"]])


@pytest.mark.filterwarnings("ignore:.*Left out")
def test_an_imported_trace_its_source_and_its_scenario_give_the_same_gains(copy_here):
    copy_here("traces")
    read = json.loads(Path("read.json").read_text())
    trace = Scenario(trace="gains.csv").trace
    assert (trace.gains_db.tolist(), list(trace.notes)) == (read["gains_db"], read["notes"])
    assert trace.digest == read["digest"]
    scenario = json.loads(json.dumps(load_scenario("scenario.toml").to_dict()))
    assert scenario.items() >= read["scenario"].items()
    layout = {"id": "sensor", "value": "rssi", "time": "t", "unit": "dbm"}
    links = {"U1R": "a", "U1B": "b", "RB": "c"}
    assert import_trace("log.csv", links=links, **layout, out="gains.csv").trace == trace

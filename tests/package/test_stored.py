"""What each release stored still opens whole. It is never regenerated.

The files are as they were written, without TensorBoard's logs, and with the trainer's folder as
/project.
"""

import csv
import json
import shutil
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO

from relay_agents import load_agent, resume
from relay_agents.sb3.zips import load_zip
from relay_env import Network, RelayVectorEnv, Scenario, load_scenario
from relay_lab import bench, compare, import_trace, network_for, run_study

STORED = Path(__file__).parents[1] / "fixtures"
# Each run's observations, the release's actions for them, and any system model.
PLAYED = {
    f"{release}/runs/{name}": played
    for release in ("f562b2c", "2d041fb")
    for name, played in json.loads((STORED / release / "runs/actions.json").read_text()).items()
}
FIRST_ACTIONS = json.loads((STORED / "run-actions.json").read_text())
ZIPS = {
    "f562b2c/runs/traffic-ppo": (PPO, "model-informed"),
    "f562b2c/runs/model-free-ppo": (PPO, "model-free"),
    "f562b2c/runs/model-free-dqn": (DQN, "model-free"),
    "f562b2c/runs/shared-maskable-ppo": (MaskablePPO, "model-free"),
    "2d041fb/runs/model-ppo": (PPO, "model-free"),
    "2d041fb/runs/selection-ppo": (PPO, "model-free"),
    "2d041fb/runs/shadowed-ppo": (PPO, "model-informed"),
}


@pytest.fixture
def copy_here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(STORED / "2d041fb/runs")  # for the module stored_model
    return lambda folder: shutil.copytree(STORED / folder, tmp_path, dirs_exist_ok=True)


def agent_here(name):
    """A run never imports code, so its system model is named again."""
    model = PLAYED[name].get("system_model")
    return load_agent(Path.cwd(), model and network_for([Path.cwd()], system_model=model))


def observations(name):
    return np.array(PLAYED[name]["observations"], np.float32)


def table(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("name", PLAYED)
def test_runs_act_the_same_and_learn_on(copy_here, name):
    copy_here(name)
    agent = agent_here(name)
    assert agent.predict(observations(name))[0].tolist() == PLAYED[name]["actions"]
    curve, frames = table("progress.csv"), agent.origin.frames
    resumed = resume(
        Path.cwd(),
        frames=None if name.endswith("interrupted") else frames + 1024,
        system_model=PLAYED[name].get("system_model"),
    )
    assert not resumed.caveats
    assert resumed.origin.frames > frames
    assert table("progress.csv")[: len(curve)] == curve


def test_an_interrupted_run_says_so():
    (caveat,) = load_agent(STORED / "f562b2c/runs/interrupted").caveats
    assert "2,048 of 8,192" in caveat


@pytest.mark.parametrize("name", ZIPS)
def test_zips_load_in_sb3_and_play_as_their_runs_do(copy_here, few_networks, name):
    copy_here(name)
    kind, track = ZIPS[name]
    agent, model, seen = agent_here(name), kind.load("model.zip"), observations(name)
    masks = {"action_masks": agent.network.action_masks(seen)} if "maskable" in name else {}
    assert model.predict(seen, deterministic=True, **masks)[0].tolist() == PLAYED[name]["actions"]
    policies = {"run": agent, "zip": "model.zip"}
    of_run, of_zip = compare(agent.network, policies, frames=64, regret=False).results
    assert of_zip.sum_rate == pytest.approx(of_run.sum_rate)
    assert of_zip.track == track


@pytest.mark.parametrize(
    ("folder", "cells"),
    [
        ("f562b2c/study", 4),
        ("2d041fb/model-study", 2),
        ("2d041fb/selection-study", 2),
        ("2d041fb/shadowing-study", 2),
    ],
)
def test_a_study_needs_no_new_work(copy_here, folder, cells):
    if "model" in folder and sys.version_info[:2] != (3, 11):
        pytest.skip("A cell's key holds the digest of its model's bytecode, which was 3.11's.")
    copy_here(folder)
    before = table("out/results.csv")
    study = run_study("study.toml", "out", workers=0)
    assert (study.computed, study.reused) == (0, cells)
    for old, new in zip(before, table("out/results.csv"), strict=True):
        # The percentile of f562b2c may be too low, so it may be withdrawn, with a note.
        kept = [key for key in old if key != "notes" and not key.startswith("delay_p99")]
        assert {key: new[key] for key in kept} == {key: old[key] for key in kept}
        assert new["delay_p99"] == old["delay_p99"] or "percentile" in new["notes"]
        assert "cover sampling noise alone" in new["notes"]


@pytest.mark.parametrize(
    ("release", "scope", "runs"),
    [("f562b2c", {"tier": "known"}, 3), ("2d041fb", {"suite": 2, "tier": ["unseen", "large"]}, 6)],
)
def test_a_benchmark_needs_no_new_work(copy_here, monkeypatch, release, scope, runs):
    copy_here(f"{release}/bench")
    for cell in Path("out/cells").iterdir():
        cell.write_text(cell.read_text().replace("/project", Path.cwd().as_posix()))
    monkeypatch.syspath_prepend(Path.cwd())
    before = json.loads(Path("out/results.json").read_text())["results"]
    columns = list(table("out/results.csv")[0])
    policies = {"algo": "afterstate", "policies": "greedy", "trainer": "fixed_action:train"}
    now = bench(**policies, **scope, recipe="small.toml", quick=True, workers=0, out="out")
    sys.modules.pop("fixed_action", None)
    assert (now.computed, now.reused) == (0, runs)
    assert list(table("out/results.csv")[0])[: len(columns)] == columns
    for old, new in zip(before, now.results, strict=True):
        assert (new.policy, new.track, new.frames) == (old["policy"], old["track"], old["frames"])
        assert [new.score, *new.ci95] == pytest.approx([old["score"], *old["ci95"]])


@pytest.mark.filterwarnings("ignore:.*Left out")
def test_an_imported_trace_its_source_and_its_scenario_give_the_same_gains(copy_here):
    copy_here("f562b2c/traces")
    read = json.loads(Path("read.json").read_text())
    trace = Scenario(trace="gains.csv").trace
    assert (trace.gains_db.tolist(), list(trace.notes)) == (read["gains_db"], read["notes"])
    assert trace.digest == read["digest"]
    scenario = json.loads(json.dumps(load_scenario("scenario.toml").to_dict()))
    assert scenario.items() >= read["scenario"].items()
    layout = {"id": "sensor", "value": "rssi", "time": "t", "unit": "dbm"}
    links = {"U1R": "a", "U1B": "b", "RB": "c"}
    assert import_trace("log.csv", links=links, **layout, out="gains.csv").trace == trace


@pytest.mark.parametrize("name", FIRST_ACTIONS)
def test_the_first_releases_runs_act_the_same_and_resume(name, tmp_path):
    run = shutil.copytree(STORED / name, tmp_path / "run")
    agent = load_agent(run)
    envs = RelayVectorEnv(len(FIRST_ACTIONS[name]), agent.network)
    observations = envs.reset(seed=0, options={"queues": [3, 4]})[0]
    assert agent.predict(observations)[0].tolist() == FIRST_ACTIONS[name]
    if (run / "model.zip").exists() and agent.name == "ppo":
        zipped = load_zip(run / "model.zip")
        assert zipped.predict(observations, deterministic=True)[0].tolist() == FIRST_ACTIONS[name]
    assert not resume(run, frames=21_000).caveats


def test_the_first_releases_study_needs_no_new_work(cli):
    shutil.copytree(STORED / "study-v1", "study")

    def rows_now():
        return list(csv.reader(Path("study/out/results.csv").read_text().splitlines()))

    before = rows_now()
    assert cli.json("sweep", "study/study.toml", "--out=study/out")["computed"] == 0
    assert [row[: len(before[0])] for row in rows_now()] == before
    header, *rows = rows_now()
    assert [row[header.index("track")] for row in rows] == ["analytic", "model-informed"] * 2
    assert all("kept no notes" in row[header.index("notes")] for row in rows)


@pytest.mark.parametrize(
    ("algo", "kind"), [("ppo", PPO), ("maskable-ppo", MaskablePPO), ("dqn", DQN)]
)
def test_released_zips_load_in_sb3_and_new_ones_name_the_same_class(algo, kind, tmp_path):
    model = kind.load(STORED / f"zips-v1/{algo}.zip")
    observations = RelayVectorEnv(64).reset(seed=0, options={"queues": [3, 4]})[0]
    expected = json.loads((STORED / "zips-v1/actions.json").read_text())[algo]
    assert model.predict(observations, deterministic=True)[0].tolist() == expected
    model.save(tmp_path / "again.zip")
    named = [
        json.loads(zipfile.Path(path, "data").read_text())["policy_class"][":serialized:"]
        for path in (STORED / f"zips-v1/{algo}.zip", tmp_path / "again.zip")
    ]
    assert named[0] == named[1]
    (row,) = compare(Network(), [STORED / f"zips-v1/{algo}.zip"], frames=64).results
    assert row.track == "model-informed"

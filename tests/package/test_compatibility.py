"""What earlier releases did and stored. These fixtures are never regenerated.

If one fails, the change needs a new environment id, or a new format version and a migration.
A folder that is named after a commit holds what that release wrote.
"""

import csv
import json
import shutil
import zipfile
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO

from relay_agents import load_agent, resume
from relay_agents.sb3.zips import load_zip
from relay_env import Network, RelayVectorEnv
from relay_lab import compare

FIXTURES = Path(__file__).parents[1] / "fixtures"
TRAJECTORIES = [
    recorded
    for path in sorted(FIXTURES.rglob("trajectories*.json"))
    for recorded in json.loads(path.read_text())
]
ACTIONS = json.loads((FIXTURES / "run-actions.json").read_text())


def test_every_id_has_a_trajectory():
    registered = {name for name in gymnasium.registry if name.startswith("Relay")}
    assert {trajectory["id"] for trajectory in TRAJECTORIES} == registered


@pytest.mark.parametrize("recorded", TRAJECTORIES, ids=lambda recorded: recorded["id"])
def test_seeded_trajectories(recorded):
    make = gymnasium.make_vec if "num_envs" in recorded["keywords"] else gymnasium.make
    env = make(recorded["id"], **recorded["keywords"])
    first = env.reset(seed=recorded["seed"])[0]
    observations, rewards, _, truncations, infos = zip(
        *map(env.step, recorded["actions"]), strict=True
    )
    np.testing.assert_allclose([first, *observations], recorded["observations"], atol=1e-5)
    np.testing.assert_allclose(rewards, recorded["rewards"], atol=1e-5)
    if "truncations" in recorded:
        assert np.array(truncations).tolist() == recorded["truncations"]
        for key, value in recorded["last_info"].items():
            np.testing.assert_allclose(infos[-1][key], value, atol=1e-5)


@pytest.mark.parametrize("name", ACTIONS)
def test_stored_runs_act_the_same_and_resume(name, tmp_path):
    run = shutil.copytree(FIXTURES / name, tmp_path / "run")
    agent = load_agent(run)
    envs = RelayVectorEnv(len(ACTIONS[name]), agent.network)
    observations = envs.reset(seed=0, options={"queues": [3, 4]})[0]
    assert agent.predict(observations)[0].tolist() == ACTIONS[name]
    if (run / "model.zip").exists() and agent.name == "ppo":
        zipped = load_zip(run / "model.zip")
        assert zipped.predict(observations, deterministic=True)[0].tolist() == ACTIONS[name]
    assert not resume(run, frames=21_000).caveats


def test_a_stored_study_needs_no_new_work(cli):
    shutil.copytree(FIXTURES / "study-v1", "study")

    def table():
        return list(csv.reader(Path("study/out/results.csv").read_text().splitlines()))

    before = table()
    assert cli.json("sweep", "study/study.toml", "--out=study/out")["computed"] == 0
    assert [row[: len(before[0])] for row in table()] == before
    header, *rows = table()
    assert [row[header.index("track")] for row in rows] == ["analytic", "model-informed"] * 2
    assert all("kept no notes" in row[header.index("notes")] for row in rows)


@pytest.mark.parametrize(
    ("algo", "kind"), [("ppo", PPO), ("maskable-ppo", MaskablePPO), ("dqn", DQN)]
)
def test_released_zips_load_in_sb3_and_new_ones_name_the_same_class(algo, kind, tmp_path):
    model = kind.load(FIXTURES / f"zips-v1/{algo}.zip")
    observations = RelayVectorEnv(64).reset(seed=0, options={"queues": [3, 4]})[0]
    expected = json.loads((FIXTURES / "zips-v1/actions.json").read_text())[algo]
    assert model.predict(observations, deterministic=True)[0].tolist() == expected
    model.save(tmp_path / "again.zip")
    named = [
        json.loads(zipfile.Path(path, "data").read_text())["policy_class"][":serialized:"]
        for path in (FIXTURES / f"zips-v1/{algo}.zip", tmp_path / "again.zip")
    ]
    assert named[0] == named[1]
    (row,) = compare(Network(), [FIXTURES / f"zips-v1/{algo}.zip"], frames=64).results
    assert row.track == "model-informed"

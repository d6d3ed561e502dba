import json
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from plain import length_of, rate_of, replicas_of
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from relay_env import Network
from relay_lab import compare

RUN = Path("logs/ppo/RelayNODBA-v0_1")


def plain_rate(comparison, normalised):
    meters, model = replicas_of(comparison), PPO.load(RUN / "RelayNODBA-v0.zip")
    env = DummyVecEnv([lambda meter=meter: meter for meter in meters])
    if normalised:
        env = VecNormalize.load(RUN / "RelayNODBA-v0/vecnormalize.pkl", env)
        env.training = False
    observations = env.reset()
    for _ in range(length_of(comparison)):
        observations = env.step(model.predict(observations, deterministic=True)[0])[0]
    return rate_of(meters, comparison)


def test_the_manuals_normalised_run_scores_as_in_a_plain_loop(snippet):
    Path("relay.yml").write_text(snippet("rl-zoo3", "yaml"))
    for line in snippet("rl-zoo3", "sh").splitlines():
        program, *arguments = shlex.split(line)
        printed = subprocess.check_output([Path(sys.executable).with_name(program), *arguments])
    (row,) = json.loads(printed)["results"]
    same_channels = compare(Network(), ["random"], frames=4096, regret=False)
    assert row["sum_rate"] == pytest.approx(plain_rate(same_channels, normalised=True), rel=1e-6)
    assert row["sum_rate"] != pytest.approx(plain_rate(same_channels, normalised=False), rel=0.01)

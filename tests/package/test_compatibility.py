"""The seeded trajectories of earlier releases. These fixtures are never regenerated.

If one fails, the change needs a new environment id.
A folder that is named after a commit holds what that release wrote.
"""

import json
from pathlib import Path

import gymnasium
import numpy as np
import pytest

FIXTURES = Path(__file__).parents[1] / "fixtures"
TRAJECTORIES = [
    recorded
    for path in sorted(FIXTURES.rglob("trajectories*.json"))
    for recorded in json.loads(path.read_text())
]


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

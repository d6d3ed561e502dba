import gymnasium
import pytest
from gymnasium.envs.registration import EnvSpec

from relay_env import InputError

ID = "relay_env:RelayNODBA-v0"


@pytest.mark.parametrize(
    ("keywords", "limit"),
    [
        ({"scenario": {"max_episode_steps": 7}}, 7),
        ({"scenario": {"max_episode_steps": None}}, None),
        ({"scenario": {"max_episode_steps": 7}, "max_episode_steps": 1000}, 1000),
        ({"scenario": {"ul_buffer": 7}}, 1000),
    ],
)
def test_a_limit_in_the_mapping_overrides_only_the_default(keywords, limit):
    envs = gymnasium.make_vec(ID, 2, **keywords)
    again = gymnasium.make_vec(EnvSpec.from_json(envs.spec.to_json()))
    assert envs.max_episode_steps == again.max_episode_steps == limit


def test_a_single_environment_says_where_its_limit_goes():
    with pytest.raises(InputError, match=r"gymnasium.make\(id, max_episode_steps"):
        gymnasium.make(ID, scenario={"max_episode_steps": 7})

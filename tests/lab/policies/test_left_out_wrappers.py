"""A function that uses only an environment's network says which wrappers that leaves out."""

import warnings

import gymnasium
import pytest
from gymnasium import wrappers
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

import relay_agents
import relay_baselines
import relay_lab
from relay_env import ShapeRewardVector

ID, TRAFFIC_ID = "relay_env:RelayNODBA-v0", "relay_env:RelayTrafficNODBA-v0"
SHORT = {"frames": 1024, "n_envs": 64, "checkpoints": 1}


def negated(env_id=ID):
    return wrappers.TransformReward(gymnasium.make(env_id), lambda reward: -reward)


USES = {
    "solve_optimum": relay_baselines.solve_optimum,
    "upper_bound": relay_baselines.upper_bound,
    "planner_rate": relay_baselines.planner_rate,
    "tune_lambdas": relay_baselines.tune_lambdas,
    "headroom": lambda env: relay_baselines.headroom(negated(TRAFFIC_ID)),
    "make": lambda env: relay_baselines.make("optimal", env),
    "RecordRegret": relay_baselines.RecordRegret,
    "solve": relay_lab.solve,
    "watch": lambda env: relay_lab.watch(env, "greedy", frames=1, out="played.gif"),
    "tuned_on": lambda env: relay_lab.compare(env.unwrapped, ["paper"], tuned_on=env),
    "load_agent": lambda env: relay_agents.load_agent("femto-nodba", env),
    "train": lambda env: relay_agents.train(env, out="run", **SHORT),
    "train_and_compare": lambda env: relay_lab.train_and_compare(env, out="run", settings=SHORT),
}


@pytest.mark.parametrize("use", USES)
def test_a_wrapper_that_is_left_out_is_named_before_any_work(use, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        with pytest.raises(UserWarning, match="left out here: TransformReward"):
            USES[use](negated())


class Doubled(gymnasium.Wrapper):
    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return observation, 2 * reward, *rest


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: Monitor(Doubled(gymnasium.make(ID))), "Doubled"),
        (lambda: ShapeRewardVector(gymnasium.make_vec(ID, 2)), "ShapeRewardVector"),
        (lambda: gymnasium.vector.SyncVectorEnv([negated]), "TransformReward"),
        (lambda: VecNormalize(make_vec_env(ID)), "VecNormalize"),
    ],
)
def test_the_warning_finds_any_layer_and_points_at_the_users_line(make, name):
    with pytest.warns(UserWarning, match=f"here: {name}\\.") as caught:
        relay_baselines.make("greedy", make())
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "make",
    [
        lambda: gymnasium.make(ID),
        lambda: Monitor(wrappers.RecordEpisodeStatistics(wrappers.Autoreset(gymnasium.make(ID)))),
        lambda: gymnasium.make(ID, render_mode="rgb_array_list"),
        lambda: gymnasium.make_vec(ID, 2, "sync"),
        lambda: wrappers.vector.RecordEpisodeStatistics(gymnasium.make_vec(ID, 2)),
        lambda: VecMonitor(relay_agents.RelayVecEnv(gymnasium.make_vec(ID, 2))),
        lambda: make_vec_env(ID, 2),
    ],
)
def test_wrappers_that_only_watch_cause_no_warning(make):
    assert relay_baselines.make("greedy", make()).network.protocol.name == "nodba"


def test_compare_says_that_it_scores_the_bare_reward():
    bare, wrapped = (
        relay_lab.compare(env, ["greedy"], frames=32, regret=False)
        for env in (gymnasium.make(ID), negated())
    )
    (note,) = set(wrapped.notes) - set(bare.notes)
    assert "what TransformReward does to the reward is left out" in note
    assert wrapped["greedy"].objective == bare["greedy"].objective

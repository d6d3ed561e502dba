"""An environment of the user's own class is played whole or refused, and never taken for ours."""

import functools

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from plain import plain_rate
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

from relay_env import InputError, Network, RelayEnv
from relay_lab import compare

ID, FEW = "relay_env:RelayNODBA-v0", {"ul_buffer": 2, "dl_buffer": 2}  # a short warm-up
NETWORK = Network(**FEW)


def relative(observation):
    return np.r_[observation[:5] - observation[:5].max(), observation[5:]].astype(np.float32)


def as_wrapper(env):
    return wrappers.TransformObservation(env, relative, None)


class Adapter(gymnasium.Env):
    """One environment made of a vector one, with the same spaces and other observations."""

    def __init__(self):
        self.envs = gymnasium.make_vec(ID, 1, **FEW)
        self.observation_space = self.envs.single_observation_space
        self.action_space = self.envs.single_action_space

    def reset(self, *, seed=None, options=None):
        return relative(self.envs.reset(seed=seed)[0][0]), {}

    def step(self, action):
        observations, rewards, _, truncated, _ = self.envs.step(np.array([action]))
        return relative(observations[0]), float(rewards[0]), False, bool(truncated[0]), {}


class Subclass(RelayEnv):
    def __init__(self):
        super().__init__(**FEW)

    def reset(self, **keywords):
        observation, info = super().reset(**keywords)
        return relative(observation), info

    def step(self, action):
        observation, *rest = super().step(action)
        return relative(observation), *rest


class Opaque(gymnasium.Env):
    """It keeps the relay environment in no attribute."""

    def __init__(self):
        inner = Adapter()
        self.observation_space, self.action_space = inner.observation_space, inner.action_space
        self.reset = lambda **keywords: inner.reset(**keywords)
        self.step = lambda action: inner.step(action)


class Halving(DummyVecEnv):
    def step_wait(self):
        observations, *rest = super().step_wait()
        return observations / 2, *rest


def model_on(env):
    return PPO("MlpPolicy", env, n_steps=64, seed=0, policy_kwargs={"net_arch": []})


def score(env, policy):
    return compare(env, {"mine": policy}, frames=256, regret=False)


def acting(model):
    return lambda env: lambda observation: model.predict(observation, deterministic=True)[0]


def normalised(env):
    env = wrappers.NormalizeObservation(env)
    env.obs_rms.mean, env.update_running_mean = env.obs_rms.mean + 0.3, False
    return env


@pytest.mark.parametrize(
    ("kind", "wrap"), [(Adapter, lambda env: env), (Adapter, normalised), (Subclass, lambda e: e)]
)
def test_a_model_is_scored_through_its_own_env(kind, wrap):
    model = model_on(wrap(kind()))
    played = score(NETWORK, model)
    expected = plain_rate(played, acting(model), lambda env: wrap(as_wrapper(env)))
    assert played["mine"].sum_rate == pytest.approx(expected, rel=1e-12)
    assert expected != pytest.approx(plain_rate(played, acting(model), wrap), rel=1e-3)


def test_compare_plays_an_env_of_the_users_own():
    def policy(observation):
        return 4 if observation[5] > 0.5 else int(observation[0] < 0)

    played = score(Adapter(), policy)
    expected = plain_rate(played, lambda env: policy, as_wrapper)
    assert played["mine"].sum_rate == pytest.approx(expected, rel=1e-12)


def test_a_subclass_is_not_moved_to_another_network():
    with pytest.raises(InputError, match="has Subclass"):
        score(NETWORK.replace(correlation=0.5), model_on(Subclass()))


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (Opaque, "Opaque"),
        (lambda: normalised(Opaque()), "NormalizeObservation, Opaque"),
        (lambda: VecNormalize(DummyVecEnv([Opaque])), "Opaque"),
        (lambda: DummyVecEnv([lambda: RelayEnv(NETWORK), Adapter]), "Adapter"),
        (lambda: Halving([lambda: RelayEnv(NETWORK)]), "Halving"),
    ],
)
def test_what_cannot_be_played_is_refused(make, name):
    with pytest.raises(InputError, match=f"has {name}, which cannot be played"):
        score(NETWORK, model_on(make()))


@pytest.mark.parametrize("name", ["Mine", "RelayEnvAdapter", "RelayEnv"])
def test_an_unknown_env_in_workers_is_refused_and_they_live_on(name):
    envs = SubprocVecEnv([type(name, (Adapter,), {})], "fork")
    try:
        with pytest.raises(InputError, match=f"has {name}, which cannot be played"):
            score(NETWORK, model_on(envs))
        with pytest.raises(InputError, match="show no relay environment"):
            score(envs, "greedy")
        assert envs.reset().shape == (1, 7)
    finally:
        envs.close()


@pytest.mark.parametrize(
    "batch",
    [
        functools.partial(SubprocVecEnv, start_method="fork"),
        functools.partial(gymnasium.vector.AsyncVectorEnv, context="fork"),
        type("WithExtras", (DummyVecEnv,), {"describe": lambda self: "mine"}),
    ],
)
def test_plain_copies_are_the_bare_environment(batch):
    envs, model = batch([lambda: gymnasium.make(ID, **FEW)]), model_on(RelayEnv(NETWORK))
    try:
        played = score(envs, model.policy)
    finally:
        envs.close()
    assert played["mine"].sum_rate == pytest.approx(plain_rate(played, acting(model)), rel=1e-12)


def test_an_unknown_env_that_shows_a_network_plays_only_baselines():
    env = Opaque()
    env.network = NETWORK
    assert "mine played the bare environment, without Opaque." in score(env, "greedy").notes
    with pytest.raises(InputError, match="has Opaque"):
        score(env, lambda observation: 0)


def test_the_remedy_for_missing_statistics_needs_no_flag(tmp_path):
    def venv():
        return DummyVecEnv([lambda: RelayEnv(NETWORK)])

    model = model_on(VecNormalize(venv())).learn(64)
    model.save(zip_file := tmp_path / "model.zip")
    model.env.save(statistics_file := tmp_path / "statistics.pkl")
    with pytest.raises(InputError, match=r"env=VecNormalize\.load") as refusal:
        score(RelayEnv(NETWORK), PPO.load(zip_file))  # as the benchmark scores a trainer's model
    assert "--vec-normalize" not in str(refusal.value)
    played = score(NETWORK, PPO.load(zip_file, env=VecNormalize.load(statistics_file, venv())))
    expected = plain_rate(
        played,
        acting(model),
        lambda env: wrappers.TransformObservation(env, model.env.normalize_obs, None),
    )
    assert played["mine"].sum_rate == pytest.approx(expected, rel=1e-12)


class Remembering(gymnasium.Wrapper):
    def reset(self, **keywords):
        self.last, info = self.env.reset(**keywords)
        return self.last, info

    def step(self, action):
        self.last, *rest = self.env.step(action)
        return self.last, *rest


@pytest.mark.parametrize("reference", ["enclosed", "global", "default"])
def test_a_lambda_in_a_models_wrapper_reads_the_layer_that_is_played(reference):
    inner = Remembering(gymnasium.make(ID, **FEW))
    inner.reset(seed=0)
    functions = {
        "enclosed": lambda _: relative(inner.last),
        "global": eval("lambda _: relative(inner.last)", {"inner": inner, "relative": relative}),
        "default": lambda _, layer=inner: relative(layer.last),
    }
    models = {
        "reading": model_on(wrappers.TransformObservation(inner, functions[reference], None)),
        "plain": model_on(as_wrapper(gymnasium.make(ID, **FEW))),
    }
    comparison = compare(NETWORK, models, frames=64, regret=False)
    assert comparison["reading"].sum_rate == comparison["plain"].sum_rate > 0


class Holder:
    def __init__(self, model):
        self.model = model

    def predict(self, observation, **keywords):
        return self.model.predict(observation, **keywords)


@pytest.mark.parametrize(
    "hold", [Holder, lambda model: lambda seen: model.predict(seen, deterministic=True)[0]]
)
def test_a_model_inside_a_policy_has_its_missing_wrappers_named(hold):
    def notes(env, model):
        return " ".join(compare(env, [hold(model)], frames=64, regret=False).notes)

    wrapped = as_wrapper(gymnasium.make(ID, **FEW))
    assert "plays without TransformObservation" in notes(NETWORK, model_on(wrapped))
    assert "plays without" not in notes(wrapped, model_on(wrapped))
    normalized = VecNormalize(DummyVecEnv([lambda: gymnasium.make(ID, **FEW)]))
    assert "plays without VecNormalize" in notes(NETWORK, model_on(normalized))
    assert "plays without" not in notes(normalized, model_on(normalized))

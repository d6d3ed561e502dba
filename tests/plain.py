"""Plain `reset`/`step` loops on a comparison's own channels, for its figures to be checked by."""

import gymnasium
import numpy as np
from helpers import Script

from relay_env import RelayEnv, RelayVectorEnv
from relay_env.numerics.seeds import Purpose, generator

SPARE_FRAMES = 8  # for wrappers that play several frames in a step


class Meter(gymnasium.Wrapper):
    """Notes the bits that the bare environment delivers, whatever lies above it."""

    def __init__(self, env):
        super().__init__(env)
        self.bits = []

    def step(self, action):
        outcome = self.env.step(action)
        self.bits.append(outcome[4]["ul_delivered"] + outcome[4]["dl_delivered"])
        return outcome


def length_of(comparison):
    return comparison.warm_up + comparison.frames // comparison.replicas


def replicas_of(comparison):
    """A metered environment for each replica, in order, that plays that replica's gains."""
    network, meters = comparison.network, []
    for group in (0, 1):
        envs = RelayVectorEnv(comparison.replicas // 2, network, max_episode_steps=None)
        envs.np_random = generator(Purpose.COMPARING, comparison.seed, group)
        envs.reset()
        action = envs.action_space.sample()
        frames = length_of(comparison) + SPARE_FRAMES
        gains = np.array([(envs.gains, envs.step(action))[0] for _ in range(frames)])
        scripts = (Script(gains[:, [column]]) for column in range(envs.num_envs))
        meters += [Meter(RelayEnv(network, correlation=0, channel=script)) for script in scripts]
    return meters


def rate_of(meters, comparison):
    return np.mean([meter.bits[comparison.warm_up : length_of(comparison)] for meter in meters])


def plain_rate(comparison, policy_for, wrap=lambda env: env):
    """`policy_for(env)` gives a function of one observation."""
    meters = replicas_of(comparison)
    for meter in meters:
        env = wrap(meter)
        policy, observation = policy_for(env), env.reset(seed=0)[0]
        while len(meter.bits) < length_of(comparison):
            observation = env.step(policy(observation))[0]
    return rate_of(meters, comparison)


def plain_trace_rate(policy, network, span):
    """The mean reward on these rows of the network's trace, over whole passes through them."""
    envs = RelayVectorEnv(64, network, trace_span=span, max_episode_steps=None)
    observations, rewards = envs.reset(seed=0)[0], []
    for _ in range(100 + 2 * len(network.scenario.trace.gains[envs.scenario.trace_rows])):
        observations, reward, *_ = envs.step(policy.predict(observations, deterministic=True)[0])
        rewards.append(reward)
    return np.mean(rewards[100:])

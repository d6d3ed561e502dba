"""Small things that many tests use."""

import numpy as np

IDS = {"odba": "RelayODBA-v0", "nodba": "RelayNODBA-v0", "round-robin": "RelayRoundRobin-v0"}
TRAFFIC_IDS = {"traffic-nodba": "RelayTrafficNODBA-v0", "traffic-odba": "RelayTrafficODBA-v0"}
MODEL_IDS = {"selection": "RelaySelection-v0", "model": "RelayModel-v0"}
STATE_IDS = {"state": "RelayModel-v0"}  # the same id, on a model with state
THREE_USERS = {
    "ue_relay_db": [-5, -9, -14],
    "ue_bs_db": [-38, -42, -30],
    "relay_bs_db": -3,
    "relay_power_dbm": 24,
}


def buffers_of(protocol, size):
    """The settings that give all of this protocol's buffers one size."""
    names = {"selection": ["relay_buffer"], "model": ["buffer"], "state": ["buffer"]}
    return dict.fromkeys(names.get(protocol, ["ul_buffer", "dl_buffer"]), size)


class Script:
    """A channel that plays given gains (frames, envs, links) in a loop."""

    def __init__(self, gains):
        self.gains = np.asarray(gains, dtype=float)

    def draw(self, rng, mean_gains, shape, state):
        frames = (state or 0) + np.arange(shape[0])
        return np.broadcast_to(self.gains[frames % len(self.gains)], shape), frames[-1] + 1


def rollout(env, steps, seed=None, action_seed=0):
    """Observations and rewards under seeded random actions. It resets only if given a seed."""
    env.action_space.seed(action_seed)
    observations = [] if seed is None else [env.reset(seed=seed)[0]]
    rewards = []
    for _ in range(steps):
        observation, reward, *_ = env.step(env.action_space.sample())
        observations.append(observation)
        rewards.append(reward)
    return np.array(observations), np.array(rewards)

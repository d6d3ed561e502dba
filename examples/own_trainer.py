"""A trainer for the suite, in NumPy alone: Q-learning with a linear model.

relay-env bench --trainer own_trainer:train --quick
"""

import numpy as np

from relay_env import ShapeRewardVector

COPIES, DISCOUNT, EXPLORATION, FIRST_RATE = 64, 0.9, 0.2, 0.3


class LinearQ:
    def __init__(self, inputs, actions):
        self.weights = np.zeros((inputs + 1, actions))

    def features(self, observations):
        return np.c_[np.ones(len(observations)), observations]

    def predict(self, observations, state=None, episode_start=None, deterministic=True):
        """SB3's interface. A policy that takes batches is scored far faster."""
        values = self.features(np.atleast_2d(observations)) @ self.weights
        return values.argmax(axis=1).reshape(np.shape(observations)[:-1]), state


def train(make_envs, frames, seed):
    settings = {"flat_actions": True, "max_episode_steps": 64, "autoreset_mode": "disabled"}
    envs, rng = ShapeRewardVector(make_envs(COPIES, **settings)), np.random.default_rng(seed)
    actions, steps = envs.single_action_space.n, frames // COPIES
    model, ended = LinearQ(envs.single_observation_space.shape[0], actions), True
    for step in range(steps):
        if ended:
            now = model.features(envs.reset()[0])
        values = now @ model.weights
        explores = rng.random(COPIES) < EXPLORATION
        chosen = np.where(explores, rng.integers(actions, size=COPIES), values.argmax(axis=1))
        observations, rewards, _, truncated, _ = envs.step(chosen)
        later, ended = model.features(observations), truncated[0]
        targets = rewards + DISCOUNT * (later @ model.weights).max(axis=1)
        errors = np.eye(actions)[chosen] * (targets[:, None] - values)
        model.weights += FIRST_RATE * (1 - step / steps) * now.T @ errors / COPIES
        now = later
    return model

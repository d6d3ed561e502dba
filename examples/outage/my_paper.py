"""A heuristic and a DQN for relay selection. Both keep to the links that would move a packet."""

import numpy as np
import torch
from stable_baselines3 import DQN

from relay_agents import RelayVecEnv


def heuristic(observation, action_masks):
    """Keep a packet in reserve at the first relay, and send all others as soon as possible."""
    fills = observation[2 * len(observation) // 3 :]
    spare = fills - 0.3 * (np.arange(len(fills)) == 0)
    return np.argmax(action_masks * np.r_[2 - spare, 2 + spare])


heuristic.never_wastes_a_frame = True


class MaskedDQN:
    never_wastes_a_frame = True

    def __init__(self, make_envs, frames, seed):
        envs = RelayVecEnv(make_envs(16))
        model = DQN("MlpPolicy", envs, 1e-3, gamma=0.9, train_freq=1, seed=seed)
        self.q_net = model.learn(frames).q_net

    def predict(self, observations, action_masks):
        values = self.q_net(torch.as_tensor(observations)).detach().numpy()
        return np.where(action_masks, values, -np.inf).argmax(axis=-1)

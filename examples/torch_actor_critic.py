"""One-step actor-critic in plain torch, on the native vector env and Gymnasium's wrappers."""

import gymnasium
import numpy as np
import torch
from gymnasium.wrappers.vector import NormalizeReward, RecordEpisodeStatistics

FRAMES, GAMMA = 250, 0.9
torch.manual_seed(0)
episodes = RecordEpisodeStatistics(
    gymnasium.make_vec("relay_env:RelayNODBA-v0", num_envs=256, max_episode_steps=FRAMES)
)
envs = NormalizeReward(episodes, gamma=GAMMA)
inputs, actions = envs.single_observation_space.shape[0], envs.single_action_space.n
network = torch.nn.Sequential(
    torch.nn.Linear(inputs, 64), torch.nn.Tanh(), torch.nn.Linear(64, actions + 1)
)
optimizer = torch.optim.Adam(network.parameters(), 0.01)

observations, _ = envs.reset(seed=0)
resetting = False
for _ in range(4 * (FRAMES + 1)):
    outputs = network(torch.from_numpy(observations))
    policy, values = torch.distributions.Categorical(logits=outputs[:, :-1]), outputs[:, -1]
    chosen = policy.sample()
    observations, rewards, _, truncated, _ = envs.step(chosen.numpy())
    if not resetting:  # the step after a truncation only resets, so there is nothing to learn
        future = network(torch.from_numpy(observations))[:, -1].detach()
        errors = torch.from_numpy(rewards) + GAMMA * future - values
        optimizer.zero_grad()
        (errors**2 - errors.detach() * policy.log_prob(chosen)).mean().backward()
        optimizer.step()
    resetting = truncated.any()

print(f"Sum rate: {np.mean(episodes.return_queue) / FRAMES:.3f} bit/s/Hz")

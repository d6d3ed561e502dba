"""Stock MaskablePPO. Its own evaluate_policy passes the masks; SB3's does not."""

import gymnasium
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor

env = Monitor(gymnasium.make("relay_env:RelayODBA-v0"))
model = MaskablePPO("MlpPolicy", env, 3e-3, n_steps=512, batch_size=256, gamma=0.9, seed=0)
model.learn(4_000)

env.reset(seed=1000)  # channels that training has not seen
total, _ = evaluate_policy(model, env, n_eval_episodes=2)
print(f"Sum rate: {total / 1000:.3f} bit/s/Hz")

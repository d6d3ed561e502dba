"""A baseline has SB3's predict(), so SB3's evaluate_policy takes it."""

import gymnasium
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor

import relay_baselines

env = Monitor(gymnasium.make("relay_env:RelayNODBA-v0"))
env.reset(seed=0)
total, _ = evaluate_policy(relay_baselines.make("paper", env), env, n_eval_episodes=10)
print(f"Sum rate: {total / 1000:.3f} bit/s/Hz")

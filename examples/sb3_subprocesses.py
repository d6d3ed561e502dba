"""Stock Stable-Baselines3: PPO on worker processes, with VecNormalize."""

from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import SubprocVecEnv, VecNormalize

if __name__ == "__main__":
    workers = make_vec_env("relay_env:RelayNODBA-v0", n_envs=2, seed=0, vec_env_cls=SubprocVecEnv)
    env = VecNormalize(workers)
    model = PPO("MlpPolicy", env, 3e-3, n_steps=256, batch_size=256, gamma=0.9, seed=0)
    model.learn(6_000)

    env.training = False
    env.seed(1000)  # channels that training has not seen
    total, _ = evaluate_policy(model, env, n_eval_episodes=2)
    print(f"Sum rate: {total / 1000:.3f} bit/s/Hz")
    env.close()

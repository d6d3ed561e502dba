"""Why the observation holds capacities: plain PPO on three encodings of the same gains."""

from typing import Any

import gymnasium
import numpy as np
from common import print_markdown, run_all

from relay_env import Network, RelayVectorEnv, decode_observation

SEEDS = (0, 1, 2)
NETWORK = Network("nodba")
ENCODINGS = {
    "standardised capacity": None,
    "standardised dB": lambda ratio: (np.log(ratio + 1e-9) + np.euler_gamma) / (np.pi / 6**0.5),
    "standardised linear gain": lambda ratio: ratio - 1,
}


def encoded(observations: np.ndarray, encoding: str) -> np.ndarray:
    result, means = observations.copy(), NETWORK.scenario.mean_gains
    if transform := ENCODINGS[encoding]:
        result[:, : len(means)] = transform(decode_observation(NETWORK, observations).gains / means)
    return result


class Encoded(gymnasium.vector.VectorObservationWrapper):
    def __init__(self, env: RelayVectorEnv, encoding: str) -> None:
        super().__init__(env)
        self._encoding = encoding

    def observations(self, observations: np.ndarray) -> np.ndarray:
        return encoded(observations, self._encoding)


def train_on_encoding(encoding: str, seed: int) -> dict:
    from stable_baselines3 import PPO

    from relay_agents import RelayVecEnv
    from relay_lab import compare

    env = RelayVecEnv(Encoded(RelayVectorEnv(256, NETWORK), encoding), full_info=False)
    settings: dict[str, Any] = {"n_steps": 16, "batch_size": 512, "n_epochs": 4, "gae_lambda": 0.3}
    model = PPO("MlpPolicy", env, lambda left: 3e-3 * left, gamma=0.95, seed=seed, **settings)
    model.learn(300_000)

    class Policy:
        def predict(self, observations: np.ndarray, **_: Any) -> tuple:
            return model.predict(encoded(observations, encoding), deterministic=True)

    comparison = compare(NETWORK, [Policy()], frames=2**18)
    return {"share": 100 * (1 - comparison.results[0].regret / comparison.optimum)}


def main() -> None:
    results = run_all(train_on_encoding, [(name, seed) for name in ENCODINGS for seed in SEEDS])
    rows = [
        [name, ", ".join(f"{results[name, seed]['share']:.2f}" for seed in SEEDS)]
        for name in ENCODINGS
    ]
    print_markdown(["Encoding", "Share of the optimum (%), by seed"], rows)


if __name__ == "__main__":
    main()

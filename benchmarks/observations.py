"""Why the observation is scaled as it is: plain PPO on other encodings of the same state."""

import sys
from typing import Any

import gymnasium
import numpy as np
from common import print_markdown, run_all

from relay_env import Network, RelayVectorEnv, decode_observation

SEEDS = (0, 1, 2)
# For NODBA, each encoding is a function of a gain divided by its mean. With traffic, it is a
# function of a source queue's level. None leaves the environment's own encoding.
ENCODINGS = {
    "nodba": {
        "standardised capacity": None,
        "standardised dB": lambda ratio: (np.log(ratio + 1e-9) + np.euler_gamma) / (np.pi / 6**0.5),
        "standardised linear gain": lambda ratio: ratio - 1,
    },
    "traffic-nodba": {
        "q / (q + 5)": lambda level: level / (level + 5),
        "q / (q + 20)": lambda level: level / (level + 20),
        "log(1 + q) / log(1 + size)": lambda level: np.log1p(level) / np.log1p(100),
        "q / size": lambda level: level / 100,
    },
}


def encoded(observations: np.ndarray, network: Network, encoding: str) -> np.ndarray:
    """The observations, with the links or the source queues in another encoding."""
    result, means = observations.copy(), network.scenario.mean_gains
    if transform := ENCODINGS[network.protocol.name][encoding]:
        gains, queues, _ = decode_observation(network, observations)
        if network.protocol.kind == "traffic":
            for user, source in np.ndindex(queues.shape[1], 2):
                level = queues[:, user, 2 + source]
                result[:, len(means) + 4 * user + 2 + source] = transform(level)
        else:
            result[:, : len(means)] = transform(gains / means)
    return result


class Encoded(gymnasium.vector.VectorObservationWrapper):
    def __init__(self, env: RelayVectorEnv, encoding: str) -> None:
        super().__init__(env)
        self._encoding = encoding

    def observations(self, observations: np.ndarray) -> np.ndarray:
        return encoded(observations, self.unwrapped.network, self._encoding)


def train_on_encoding(protocol: str, encoding: str, seed: int) -> dict:
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import VecNormalize

    from relay_agents import RelayVecEnv
    from relay_lab import compare

    network = Network(protocol)
    with_traffic = network.protocol.kind == "traffic"
    # With traffic, long episodes leave an untrained policy in overload, where it learns little.
    native = RelayVectorEnv(256, network, max_episode_steps=100 if with_traffic else 1000)
    env: Any = RelayVecEnv(Encoded(native, encoding), full_info=False)
    if with_traffic:  # an untrained policy's rewards are in the hundreds
        env = VecNormalize(env, norm_obs=False, gamma=0.95)
    settings: dict[str, Any] = {"n_steps": 16, "batch_size": 512, "n_epochs": 4, "gae_lambda": 0.3}
    model = PPO("MlpPolicy", env, lambda left: 3e-3 * left, gamma=0.95, seed=seed, **settings)
    model.learn(300_000)

    class Policy:
        def predict(self, observations: np.ndarray, **_: Any) -> tuple:
            return model.predict(encoded(observations, network, encoding), deterministic=True)

    comparison = compare(network, [Policy()], frames=2**17 if with_traffic else 2**18)
    result = comparison.results[0]
    if with_traffic:
        return {"figure": -result.objective}
    return {"figure": 100 * (1 - result.regret / comparison.optimum)}


def main() -> None:
    titles = {"nodba": "Share of the optimum (%)", "traffic-nodba": "Mean delay (frames)"}
    for protocol in sys.argv[1:] or ENCODINGS:
        names = ENCODINGS[protocol]
        results = run_all(train_on_encoding, [(protocol, name, s) for name in names for s in SEEDS])
        rows = [
            [name, ", ".join(f"{results[protocol, name, seed]['figure']:.2f}" for seed in SEEDS)]
            for name in names
        ]
        print_markdown(["Encoding", f"{titles[protocol]}, by seed"], rows)


if __name__ == "__main__":
    main()

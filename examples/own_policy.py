"""Score your own policy against the optimum.

From this folder, `relay-env compare --policies own_policy:Threshold,paper` does the same.
"""

import numpy as np

import relay_env
import relay_lab


class Threshold:
    """NODBA, two users: drain the uplink buffer once it is half full, else feed it by T1."""

    def __init__(self, env):
        self.env = env

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        gains, queues, _ = relay_env.decode_observation(self.env, observation)
        t1 = np.where(gains[..., 0] > gains[..., 1], 0, 1)  # from the user with the better link
        t3 = 4
        return np.where(queues[..., 0] > 5, t3, t1), state


if __name__ == "__main__":
    network = relay_env.Network("nodba", "femto")
    result = relay_lab.compare(network, {"mine": Threshold(network), "paper": "paper"})["mine"]
    print(f"Sum rate: {result.sum_rate:.3f} bit/s/Hz, {result.share_of_optimum:.1%} of the optimum")

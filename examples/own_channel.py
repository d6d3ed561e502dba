"""Plug in your own channel model.

From this folder: `relay-env compare --channel own_channel:Blockage`.
"""

import numpy as np

import relay_env
import relay_lab


class Blockage:
    """Rayleigh fading on links that are now and then blocked, for about 20 frames at a time."""

    switch_probability, loss = 0.05, 0.01

    def draw(self, rng, mean_gains, shape, state):
        # Half of the links start blocked, as they are in the long run.
        blocked = rng.random(shape[1:]) < 0.5 if state is None else state
        switches = rng.random(shape) < self.switch_probability
        blocked = blocked ^ np.logical_xor.accumulate(switches, axis=0)
        return rng.exponential(mean_gains, shape) * np.where(blocked, self.loss, 1), blocked[-1]


if __name__ == "__main__":
    comparison = relay_lab.compare(relay_env.Network("odba", channel=Blockage()), ["priced"])
    rate = comparison["priced"].sum_rate
    print(f"Sum rate: {rate:.3f} bit/s/Hz, under a ceiling of {comparison.ceiling:.3f}")

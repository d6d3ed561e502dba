"""Random networks: each link's mean gain moves by a normal draw in dB."""

import numpy as np

from relay_env.channels.settings import WIDEST_DRAW, ChannelSettings
from relay_env.numerics.arrays import Floats


def shadowing_draws(scenario: ChannelSettings, envs: int, seeder: np.random.Generator) -> Floats:
    """(envs, links): how far each mean gain moves in one episode, in standard deviations.

    `seeder` is used only if the network is random, so that other trajectories are left as they are.
    """
    shape = envs, len(scenario.mean_gains)
    if scenario.is_random:
        return seeder.standard_normal(shape).clip(-WIDEST_DRAW, WIDEST_DRAW)
    return np.full(shape, scenario.shadowing_draw or 0.0)

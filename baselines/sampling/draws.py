"""Samples of one frame's gains."""

import functools
import math

import numpy as np
from scipy import special
from scipy.stats import qmc

from relay_env import Scenario
from relay_env.channels import channel_of
from relay_env.numerics import Floats, Purpose, generator

# A user's channel model need not start in its long-run state, so its first frames are passed over.
CUSTOM_BURN_IN, _BURN_IN_BLOCK = 1024, 128
_FEWEST_EPISODE_FRAMES, _MOST_EPISODES = 32, 1024
_SOBOL_BITS = 30


def sample_gains(scenario: Scenario, frames: int, batch: int = 0) -> Floats:
    """(frames, links) from the stationary distribution. `frames` is a power of two.

    Fading uses scrambled Sobol points, with an independent scramble for each `batch`.
    A trace gives its own rows: all of them, or a random `frames` of them if there are more.
    """
    rng, means = generator(Purpose.SOLVING, batch), scenario.mean_gains
    if scenario.trace:
        rows = scenario.trace.gains[scenario.trace_rows]
        return rows.copy() if len(rows) <= frames else rng.choice(rows, frames, False)
    if scenario.channel is not None:
        return custom_episodes(scenario, frames, 0, rng).reshape(-1, len(means))
    points = sobol_points(len(means), frames, rng)
    return gains_at(scenario, -np.log(points))


def gains_at(scenario: Scenario, strengths: Floats) -> Floats:
    """The gains (frames, links) that the fading exceeds with the chances exp(−`strengths`).

    The array `strengths` is reused for the result.
    """
    means = scenario.mean_gains
    for link, k in enumerate(np.broadcast_to(scenario.rician_k, len(means))):
        if k:  # In Rayleigh fading, a gain of mean 1 equals its strength.
            scores = -special.ndtri_exp(-strengths[:, link])
            strengths[:, link] = np.exp(np.interp(scores, *_rician_table(k)))
    return np.multiply(strengths, means * scenario.shadowing_factors(), out=strengths)


def sobol_points(dimensions: int, count: int, rng: np.random.Generator) -> Floats:
    """(count, dimensions): scrambled Sobol points inside (0, 1). `count` is a power of two."""
    points = qmc.Sobol(dimensions, bits=_SOBOL_BITS, rng=rng).random(count)
    return points + 2.0 ** -(_SOBOL_BITS + 1)  # SciPy's can be 0, whose logarithm is infinite


def custom_episodes(
    scenario: Scenario, frames: int, extra: int, rng: np.random.Generator
) -> Floats:
    """Gains (frames of an episode, episodes, links) from a custom channel, after a burn-in.

    The episodes have `frames` frames between them, and each then has `extra` more.
    """
    channel, means, state = channel_of(scenario), scenario.mean_gains, None
    episodes = min(max(frames // _FEWEST_EPISODE_FRAMES, 1), _MOST_EPISODES)
    for _ in range(CUSTOM_BURN_IN // _BURN_IN_BLOCK):
        _, state = channel.draw(rng, means, (_BURN_IN_BLOCK, episodes, len(means)), state)
    gains, _ = channel.draw(rng, means, (frames // episodes + extra, episodes, len(means)), state)
    return gains * scenario.shadowing_factors()


@functools.lru_cache(maxsize=64)
def _rician_table(k: float) -> tuple[Floats, Floats]:
    """Normal scores, and the log of a unit-mean Rician gain's quantile at each.

    Interpolating in this table is much quicker than the exact quantile function.
    """
    scores = np.linspace(-6.2, 6.2, 1025)
    return scores, np.log(special.chndtrix(special.ndtr(scores), 2, 2 * k) / (2 * (k + 1)))


def power_of_two(wanted: float, low: int, high: int) -> int:
    """The largest power of two up to `wanted`, within [low, high]."""
    return min(max(2 ** int(math.log2(max(wanted, 1))), low), high)

"""Samples of consecutive frames, which are all that the planner knows of a channel."""

from typing import NamedTuple

import numpy as np

from relay_baselines.sampling.draws import custom_episodes, sobol_points
from relay_env import Network, Scenario
from relay_env.channels import FadingLaw
from relay_env.numerics import Floats, Purpose, generator


class Transitions(NamedTuple):
    """Pairs of consecutive decisions of one subproblem. Each field is gains (samples, links)."""

    seen: Floats  # what the policy sees at the first decision
    true: Floats  # what that choice is played on: the same, unless CSI is late
    next_seen: Floats  # what the policy sees at the second decision


def law_of(scenario: Scenario) -> FadingLaw | None:
    """The fading as a Markov chain, whose next state can be drawn from any state.

    A trace or a custom channel can only be played forwards, so the result for those is None.
    """
    if scenario.trace or scenario.channel is not None:
        return None
    return FadingLaw(scenario)


def sample_transitions(network: Network, law: FadingLaw | None, count: int) -> Transitions:
    """Draw `count` transitions, a power of two. A short trace gives fewer."""
    scenario, rng = network.scenario, generator(Purpose.PLANNING, 0)
    lags = 0, scenario.csi_delay, network.protocol.turns
    if law:
        return Transitions(*_from_law(law, lags, count, rng))
    if scenario.trace:
        rows = scenario.trace.gains[scenario.trace_rows]
        firsts = rng.permutation(len(rows))[:count]
        return Transitions(*(rows[(firsts + lag) % len(rows)] for lag in lags))
    gains = custom_episodes(scenario, count, max(lags), rng)
    length = len(gains) - max(lags)
    order = rng.permutation(length * gains.shape[1])  # early rounds use only the first part
    return Transitions(*(gains[lag : lag + length].reshape(len(order), -1)[order] for lag in lags))


def _from_law(
    law: FadingLaw, lags: tuple[int, ...], count: int, rng: np.random.Generator
) -> list[Floats]:
    """The gains at each lag. Each first state is continued twice, with opposite noise.

    Such antithetic pairs cancel most of the noise in a mean.
    """
    steps = sorted(set(lags))
    uniforms = np.hsplit(sobol_points(law.dimensions * len(steps), count // 2, rng), len(steps))
    states = law.stationary(uniforms[0]).repeat(2, axis=0)
    gains = {0: law.gains(states)}
    for before, lag, noise in zip(steps, steps[1:], uniforms[1:], strict=False):
        mirrored = np.stack([noise, 1 - noise], axis=1).reshape(count, -1)
        states = law.later(states, mirrored, lag - before)
        gains[lag] = law.gains(states)
    return [gains[lag] for lag in lags]

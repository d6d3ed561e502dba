"""Samples of consecutive frames, which are all that the planner knows of a channel."""

from typing import NamedTuple

import numpy as np

from relay_baselines.sampling.draws import custom_episodes, sobol_points
from relay_env import Network, Scenario
from relay_env.channels import FadingLaw
from relay_env.numerics import Floats, Purpose, generator


class Transitions(NamedTuple):
    """Gains, each (samples, links), from one decision of a subproblem to its next."""

    seen: Floats  # at the decision
    true: Floats  # that its choice meets: the same, unless CSI is late
    next_seen: Floats


def law_of(scenario: Scenario) -> FadingLaw | None:
    """None for a trace or a custom channel, which can only be sampled forwards."""
    if scenario.trace or scenario.channel is not None:
        return None
    return FadingLaw(scenario)


def sample_transitions(network: Network, law: FadingLaw | None, count: int) -> Transitions:
    """`count` is a power of two. A short trace gives fewer."""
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
    order = rng.permutation(length * gains.shape[1])  # so that any first few are spread out
    return Transitions(*(gains[lag : lag + length].reshape(len(order), -1)[order] for lag in lags))


def _from_law(
    law: FadingLaw, lags: tuple[int, ...], count: int, rng: np.random.Generator
) -> list[Floats]:
    """Each first state goes on twice, with mirrored noise, which cancels most of that noise."""
    steps = sorted(set(lags))
    uniforms = np.hsplit(sobol_points(law.dimensions * len(steps), count // 2, rng), len(steps))
    states = law.stationary(uniforms[0]).repeat(2, axis=0)
    gains = {0: law.gains(states)}
    for before, lag, noise in zip(steps, steps[1:], uniforms[1:], strict=False):
        mirrored = np.stack([noise, 1 - noise], axis=1).reshape(count, -1)
        states = law.later(states, mirrored, lag - before)
        gains[lag] = law.gains(states)
    return [gains[lag] for lag in lags]

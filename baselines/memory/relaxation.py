"""How far the planner can be from the optimum, by information relaxation.

The method is that of Brown, Smith and Sun (Operations Research 58(4), 2010). A scheduler sees a
whole path of gains, and pays in each frame for what it could not have known: the planner's value
as the gains came, less its mean given the past. The charge has mean 0 for any policy that cannot
see ahead. So the best charged reward on a path bounds them all in the mean, whatever the
planner's values. The *gap* is that reward less the planner's own on the same path.

One pass of backward induction finds both rewards, each from

    V_t(q) = charged reward_t(q, choice) + V_t+1(next q),

with the best choice or with the planner's. Both are kept as differences from the planner's values,
so that they stay small enough for single precision.
"""

from typing import NamedTuple

import numpy as np

from relay_baselines.memory.fitting import Fit
from relay_baselines.optimum.backups import (
    Workspace,
    back_up,
    best_values,
    mean_choice_values,
    workspace,
)
from relay_baselines.sampling.draws import sobol_points
from relay_baselines.sampling.offers import Offers
from relay_env.channels import FadingLaw
from relay_env.numerics import Floats, Ints, Singles, kernel

# How many possible next frames are drawn for each frame, by whether CSI is late. Late CSI takes a
# maximum of their means, so their noise matters more.
NEXT_SAMPLES = {False: 32, True: 64}
_CHUNK = 32  # frames whose samples are worked on together
_TINY = 2.0**-53  # keeps uniforms inside (0, 1)


class _Frames(NamedTuple):
    """A stretch of a path, ready for backward induction."""

    offers: Offers
    bonus: Singles  # (frames, choices, points): the charged reward of each choice
    planned: Ints  # (frames, points): the planner's choice


def gap_on_path(fit: Fit, law: FadingLaw, length: int, rng: np.random.Generator) -> float:
    """The gap per frame on one random path. Its `length` is a multiple of `_CHUNK` frames.

    The best scheduler starts at its best levels, and the planner at its worst. So a short path
    overstates the gap, and the bound stays valid.
    """
    turns = fit.stage.network.protocol.turns
    # Each step of the path has three channel states: the one last seen, the one that the choice is
    # played on ("met") `lag` frames later, and the one seen at the subproblem's next turn.
    lag = 1 if fit.stage.is_late else turns
    uniforms = rng.random((2, length + 1, law.dimensions)).clip(_TINY)
    seen, met = [law.stationary(uniforms[0, -1])], []
    for first, second in uniforms[:, :-1].swapaxes(0, 1):
        met.append(law.later(seen[-1], first, lag))
        seen.append(law.later(met[-1], second, turns - lag) if turns > lag else met[-1])
    seen_states, met_gains = np.array(seen), law.gains(np.array(met))
    dimensions = law.dimensions * (2 if turns > lag else 1)
    points = sobol_points(dimensions, NEXT_SAMPLES[fit.stage.is_late] // 2, rng)
    charged = _charged_late if fit.stage.is_late else _charged_on_time
    best, planners, scratch = np.zeros((3, len(fit.stage.queued)), dtype=np.float32)
    for first in reversed(range(0, length, _CHUNK)):
        states = seen_states[first : first + _CHUNK + 1]
        possible = _possible_gains(law, states[:-1], (lag, turns), points, rng)
        frames = charged(fit, law.gains(states), met_gains[first : first + _CHUNK], possible)
        _induct(frames, workspace(fit.stage.grid, frames.offers), best, planners, scratch)
        common = planners.mean()
        best -= common
        planners -= common
    return float(best.max() - planners.min()) / length


def _possible_gains(
    law: FadingLaw, states: Floats, lags: tuple[int, int], points: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Sample the gains that could have followed each state: those met, and those seen next.

    Both results are (states × samples, links). Each state shifts the Sobol points at random, so
    that the states' sample means are unbiased and independent.
    """
    shifted = (points + rng.random((len(states), 1, points.shape[1]))) % 1
    uniforms = np.concatenate([shifted, 1 - shifted], axis=1).clip(_TINY, 1 - _TINY)
    met = law.later(states[:, None], uniforms[..., : law.dimensions], lags[0])
    gains = law.gains(met).reshape(uniforms.shape[0] * uniforms.shape[1], -1)
    if lags[1] == lags[0]:
        return gains, gains
    seen = law.later(met, uniforms[..., law.dimensions :], lags[1] - lags[0])
    return gains, law.gains(seen).reshape(gains.shape)


def _charged_on_time(
    fit: Fit, seen: Floats, met: Floats, possible: tuple[Floats, Floats]
) -> _Frames:
    """Charged rewards with CSI on time: the starting levels' Bellman residual, less the regret."""
    stage, actual, sampled = fit.stage, fit.describe(seen), fit.describe(possible[1])
    later = fit.values(sampled.features)[:, 0]
    ahead = best_values(stage.at_prices(sampled.offers), stage.grid, later)
    expected = ahead.reshape(len(met), -1, ahead.shape[1]).mean(axis=1)
    values = fit.values(actual.features)[:, 0]
    offers = stage.at_prices(actual.offers.of_frames(slice(1, None)))
    bonus = mean_choice_values(offers, stage.grid, values[1:], 1)
    planned = bonus.argmax(axis=1)
    bonus += (expected - stage.costs() - values[:-1] - bonus.max(axis=1))[:, None]
    return _Frames(offers, bonus, planned)


def _charged_late(fit: Fit, seen: Floats, met: Floats, possible: tuple[Floats, Floats]) -> _Frames:
    """Charged rewards with late CSI: a choice's expected value, less that of the starting levels.

    A shortlist is valid only for known gains, so every choice is weighed.
    """
    stage, actual = fit.stage, fit.describe(seen[:-1])
    every = np.arange(stage.network.protocol.choices)
    ahead = fit.values(fit.describe(possible[1]).features).max(axis=1)
    offers = stage.offers(possible[0], np.tile(every, (len(ahead), 1)))
    bonus = mean_choice_values(offers, stage.grid, ahead, len(ahead) // len(met))
    values = fit.values(actual.features)
    bonus -= (stage.costs() + values.max(axis=1))[:, None]
    planned = actual.choices[np.arange(len(met))[:, None], values.argmax(axis=1)]
    return _Frames(stage.offers(met, np.tile(every, (len(met), 1))), bonus, planned)


@kernel
def _induct(
    frames: _Frames, work: Workspace, best: Singles, planners: Singles, new: Singles
) -> None:
    """Backward induction through these frames, on `best` and `planners` in place."""
    rates, routes = frames.offers
    for frame in range(len(rates) - 1, -1, -1):
        for totals, is_best in ((best, True), (planners, False)):
            for point in range(len(new)):
                new[point] = -np.inf
            for choice in range(len(routes)):
                # The bonus holds the delivered bits already, so they are not paid again.
                after, _ = back_up(rates[frame, choice], routes[choice], work, totals, 0.0)
                bonus = frames.bonus[frame, choice]
                for point in range(len(new)):
                    if is_best or frames.planned[frame, point] == choice:
                        new[point] = max(new[point], after[point] + bonus[point])
            for point in range(len(new)):
                totals[point] = new[point]

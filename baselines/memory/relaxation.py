"""How far the planner can be from the optimum, by information relaxation.

The method is that of Brown, Smith and Sun (Operations Research 58(4), 2010). A scheduler sees a
whole path of gains, and pays in each frame for what it could not have known: the planner's value
as the gains came, less its mean given the past. The charge has mean 0 for any policy that cannot
see ahead. So the best charged reward on a path bounds them all in the mean, whatever the
planner's values. The *gap* is that reward less the planner's own on the same path.

Backward induction carries both as differences from the planner's values, which keeps them small.
"""

from typing import NamedTuple

import numpy as np

from relay_baselines.memory.fitting import Fit
from relay_baselines.memory.transitions import MarkovLaw
from relay_baselines.optimum.backups import Levels, best_values, mean_choice_values, value_after
from relay_baselines.sampling.sobol import sobol_points
from relay_env.numerics import Floats, Ints, Singles, kernel

_CHUNK = 32  # frames whose samples are worked on together
_TINY = 2.0**-53  # keeps uniforms inside (0, 1)


class Effort(NamedTuple):
    frames: int  # on a path, a multiple of the chunk
    samples: int  # of the next gains in each frame, a power of two


class _Frames(NamedTuple):
    offers: Floats  # (frames, choices, rates)
    bonus: Singles  # (frames, choices, UL points, DL points): the charged reward of each choice
    planned: Ints  # (frames, UL points, DL points): the planner's choice


def gap_on_path(fit: Fit, law: MarkovLaw, effort: Effort, rng: np.random.Generator) -> float:
    """The gap per frame. The best scheduler may start at any levels, and the planner at its worst.

    A stationary policy ends at levels worth as much as it began with, so a short path errs high.
    """
    turns, levels = fit.stage.network.protocol.turns, Levels.on(fit.stage.grid)
    # Each of a subproblem's turns: the state last seen, the state that it meets, the next one seen.
    lag = 1 if fit.stage.is_late else turns
    uniforms = rng.random((2, effort.frames + 1, law.dimensions)).clip(_TINY)
    seen, met = [law.stationary(uniforms[0, -1])], []
    for first, second in uniforms[:, :-1].swapaxes(0, 1):
        met.append(law.later(seen[-1], first, lag))
        seen.append(law.later(met[-1], second, turns - lag) if turns > lag else met[-1])
    seen_states, met_gains = np.array(seen), law.gains(np.array(met))
    points = sobol_points(law.dimensions * (2 if turns > lag else 1), effort.samples // 2, rng)
    charged = _charged_late if fit.stage.is_late else _charged_on_time
    best, planners = np.zeros((2, *levels.shape), dtype=np.float32)
    for first in reversed(range(0, effort.frames, _CHUNK)):
        states = seen_states[first : first + _CHUNK + 1]
        possible = _possible_gains(law, states[:-1], (lag, turns), points, rng)
        frames = charged(
            fit, levels, law.gains(states), met_gains[first : first + _CHUNK], possible
        )
        _induct(frames, levels, best, planners)
        common = planners.mean()
        best -= common
        planners -= common
    return float(best.max() - planners.min()) / effort.frames


def _possible_gains(
    law: MarkovLaw, states: Floats, lags: tuple[int, int], points: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """What each state might have met and seen next, each (states × samples, links).

    Each state shifts the Sobol points at random, so its mean is unbiased and its own.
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
    fit: Fit, levels: Levels, seen: Floats, met: Floats, possible: tuple[Floats, Floats]
) -> _Frames:
    """A choice earns the Bellman residual of the levels that it starts from, less its regret."""
    stage, actual, sampled = fit.stage, fit.describe(seen), fit.describe(possible[1])
    ahead = best_values(stage.at_prices(sampled.offers), levels, fit.values(sampled.features)[:, 0])
    expected = ahead.reshape(len(met), -1, *levels.shape).mean(axis=1)
    values, offers = fit.values(actual.features)[:, 0], stage.at_prices(actual.offers[1:])
    bonus = mean_choice_values(offers, levels, values[1:], 1)
    planned = bonus.argmax(axis=1)
    bonus += (expected - stage.costs() - values[:-1] - bonus.max(axis=1))[:, None]
    return _Frames(offers, bonus, planned)


def _charged_late(
    fit: Fit, levels: Levels, seen: Floats, met: Floats, possible: tuple[Floats, Floats]
) -> _Frames:
    """A choice earns its expected value less the levels' own. No shortlist holds, so all count."""
    stage, actual = fit.stage, fit.describe(seen[:-1])
    every = np.arange(stage.network.protocol.choices)
    ahead = fit.values(fit.describe(possible[1]).features).max(axis=1)
    offers = stage.offers(possible[0], np.tile(every, (len(ahead), 1)))
    bonus = mean_choice_values(offers, levels, ahead, len(ahead) // len(met))
    values = fit.values(actual.features)
    bonus -= (stage.costs() + values.max(axis=1))[:, None]
    planned = actual.choices[np.arange(len(met))[:, None, None], values.argmax(axis=1)]
    return _Frames(stage.offers(met, np.tile(every, (len(met), 1))), bonus, planned)


@kernel
def _induct(frames: _Frames, levels: Levels, best: Singles, planners: Singles) -> None:
    """Take the best scheduler's and the planner's charged rewards back through these frames."""
    after, new = levels.after.reshape(-1), levels.other.reshape(-1)
    for frame in range(len(frames.offers) - 1, -1, -1):
        planned = frames.planned[frame].reshape(-1)
        for totals, is_best in ((best, True), (planners, False)):
            new[:] = -np.inf
            for choice in range(frames.offers.shape[1]):
                value_after(frames.offers[frame, choice], levels, totals, 0.0, levels.after)
                bonus = frames.bonus[frame, choice].reshape(-1)
                for point in range(len(new)):
                    if is_best or planned[point] == choice:
                        new[point] = max(new[point], after[point] + bonus[point])
            old = totals.reshape(-1)
            for point in range(len(new)):
                old[point] = new[point]

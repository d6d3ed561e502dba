"""When a training ends, and its learning rate on the way.

A run with a budget is one stretch. Any other is cut into stretches that each start afresh from a
checkpoint, so a resumed run repeats an unbroken one exactly. Once its validation has stopped
improving, it cools down and ends.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from relay_agents.recipes import Recipe

Curve = Sequence[Sequence[float]]  # rows of frames, seconds and the validation's mean reward
_FIRST_STRETCH, _EARLIEST_STOP = 1 / 64, 1 / 10  # of the recipe's frames
_GROWTH = 1.5  # of the frames from one validation to the next, and in the cool-down
_IMPROVEMENT = 1e-3  # relative; about twice the noise between two validations on the same channels


class Stretch(NamedTuple):
    """The learning rate is linear in the frames done, and is given at frame 0 and at the last."""

    first: int
    last: int
    rate_at_zero: float
    rate_at_last: float

    def rate(self, frames: int) -> float:
        return self.rate_at_zero + (self.rate_at_last - self.rate_at_zero) * frames / self.last


def levelled_off_at(recipe: Recipe, curve: Curve) -> int | None:
    """The first validation that had gained nothing since 1 / patience of its frames."""
    # It must look back to a trained policy, since a validation can miss the first slow gains.
    earliest = max(_EARLIEST_STOP, recipe.patience * _FIRST_STRETCH) * recipe.frames
    for frames, _, _ in curve if recipe.patience else ():
        earlier = max(reward for then, _, reward in curve if then <= frames / recipe.patience)
        best = max(reward for then, _, reward in curve if then <= frames)
        if frames >= earliest and best - earlier <= _IMPROVEMENT * abs(earlier):
            return int(frames)
    return None


def planned_end(recipe: Recipe, curve: Curve) -> int:
    level = levelled_off_at(recipe, curve)
    return recipe.frames if level is None else min(math.ceil(_GROWTH * level), recipe.frames)


def next_stretch(recipe: Recipe, curve: Curve) -> Stretch | None:
    """None if the run is over."""
    done, end = int(curve[-1][0]) if curve else 0, planned_end(recipe, curve)
    if done >= end:
        return None
    last = end
    if recipe.patience:
        growing = max((_GROWTH - 1) * done, _FIRST_STRETCH * recipe.frames)
        last = min(done + math.ceil(min(growing, recipe.frames / recipe.checkpoints)), end)
    if not recipe.anneal:
        return Stretch(done, last, recipe.learning_rate, recipe.learning_rate)
    # The rate falls towards 0 at the recipe's frames, and from where it levelled off, at `end`.
    turn = 0 if end == recipe.frames else levelled_off_at(recipe, curve) or 0
    slope = recipe.learning_rate * (1 - turn / recipe.frames) / (end - turn)
    return Stretch(done, last, slope * end, slope * (end - last))

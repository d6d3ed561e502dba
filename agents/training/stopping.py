"""When a training ends, and its learning rate on the way.

Training is done in *stretches*. A run with no `patience` is a single stretch. Any other run is cut
into stretches that each start afresh from a checkpoint, so that a resumed run repeats an unbroken
one exactly. Once the validation reward has stopped improving, the learning rate falls to 0 over a
last cool-down, and the run ends.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from relay_agents.recipes import Recipe

Curve = Sequence[Sequence[float]]  # rows of frames, seconds and the validation's mean reward
_FIRST_STRETCH, _EARLIEST_STOP = 1 / 64, 1 / 10  # as shares of the recipe's frames
_GROWTH = 1.5  # the frames done grow by up to this factor in a stretch, and in the cool-down
_IMPROVEMENT = 1e-3  # relative; about twice the noise between two validations on the same channels


class Stretch(NamedTuple):
    """The frames from `first` to `last`, counted from the start of the run.

    The learning rate lies on the line from `rate_at_zero` at frame 0 to `rate_at_last` at `last`.
    """

    first: int
    last: int
    rate_at_zero: float
    rate_at_last: float

    def rate(self, frames: int) -> float:
        return self.rate_at_zero + (self.rate_at_last - self.rate_at_zero) * frames / self.last


def levelled_off_at(recipe: Recipe, curve: Curve) -> int | None:
    """The frames at which the validation reward stopped improving, or None if it has not.

    With a patience of 2, that is the first validation whose best reward so far is no better than
    the best at half as many frames.
    """
    # Never compare with the untrained policy: a validation can miss the first slow improvements.
    earliest = max(_EARLIEST_STOP, recipe.patience * _FIRST_STRETCH) * recipe.frames
    for frames, _, _ in curve if recipe.patience else ():
        earlier = max(reward for then, _, reward in curve if then <= frames / recipe.patience)
        best = max(reward for then, _, reward in curve if then <= frames)
        if frames >= earliest and best - earlier <= _IMPROVEMENT * abs(earlier):
            return int(frames)
    return None


def planned_end(recipe: Recipe, curve: Curve) -> int:
    """The frames at which the run will end, as far as the curve shows so far."""
    level = levelled_off_at(recipe, curve)
    return recipe.frames if level is None else min(math.ceil(_GROWTH * level), recipe.frames)


def next_stretch(recipe: Recipe, curve: Curve) -> Stretch | None:
    """The stretch that follows the last checkpoint, or None if the run is over."""
    done, end = int(curve[-1][0]) if curve else 0, planned_end(recipe, curve)
    if done >= end:
        return None
    last = end
    if recipe.patience:
        growing = max((_GROWTH - 1) * done, _FIRST_STRETCH * recipe.frames)
        last = min(done + math.ceil(min(growing, recipe.frames / recipe.checkpoints)), end)
    if not recipe.anneal:
        return Stretch(done, last, recipe.learning_rate, recipe.learning_rate)
    # The learning rate heads for 0 at the recipe's frames. Once the reward has levelled off, it
    # turns to reach 0 at `end` instead.
    turn = 0 if end == recipe.frames else levelled_off_at(recipe, curve) or 0
    slope = recipe.learning_rate * (1 - turn / recipe.frames) / (end - turn)
    return Stretch(done, last, slope * end, slope * (end - last))

"""Actions as users give them, and as one choice per slot for compiled code."""

import math
from typing import Any

import gymnasium
import numpy as np

from relay_env.checks import refuse
from relay_env.frame.observation import Decoded
from relay_env.frame.protocol import Protocol, moves_bits
from relay_env.numerics.arrays import Bools, Ints
from relay_env.numerics.jit import kernel


class Actions:
    """A protocol's action space. An action makes one choice in each slot of the frame.

    Attributes:
        flat: Whether one number stands for the choices of several slots.
        shape: The shape of one action.
        limit: One more than the highest number that an action may hold.
        mask_size: The length of an action mask.
    """

    def __init__(self, protocol: Protocol, flat: bool) -> None:
        self._protocol, self._grid = protocol, protocol.slot_choices
        self.flat = flat and protocol.slots > 1
        self.shape = () if flat or protocol.slots == 1 else (protocol.slots,)
        self._limits = self._grid if self.shape else (math.prod(self._grid),)
        self.limit = max(self._limits)
        self.mask_size = sum(self._limits)

    def space(self) -> gymnasium.Space:
        if self.shape:
            return gymnasium.spaces.MultiDiscrete(list(self._grid))
        return gymnasium.spaces.Discrete(self.limit)

    def to_choices(self, actions: Any, batch: tuple[int, ...] = ()) -> Ints:
        """Actions of a batch of this shape as choices (envs, slots), or an `InputError`.

        Compiled code checks no bounds, so every action must be checked here first.
        """
        try:
            array = np.asarray(actions)
        except ValueError:  # ragged
            array = np.empty(0)
        # A batch of single numbers may come as a column, as policies in torch give it.
        fits = array.shape == batch + self.shape or (
            batch and array.shape == (*batch, len(self._limits))
        )
        if fits and array.dtype.kind in "iu":
            choices = np.asarray(array, np.int64, order="C").reshape(-1, len(self._limits))
            if _all_below(choices, self._limits):
                if self.flat:
                    return np.stack(np.unravel_index(choices[:, 0], self._grid), axis=1)
                return choices
        wanted = f"integers of shape {batch + self.shape}" if batch + self.shape else "an integer"
        highest = " and ".join(str(limit - 1) for limit in dict.fromkeys(self._limits))
        raise refuse("action", actions, f"give {wanted} from 0 to {highest}.")

    def to_single_choices(self, action: Any, out: Ints) -> Ints:
        """`to_choices` for one action. The usual types take a faster way, which reuses `out`."""
        if self.shape:
            if (
                type(action) is np.ndarray
                and action.dtype is out.dtype
                and action.shape == self.shape
            ):
                for slot, choice in enumerate(action.tolist()):
                    if not 0 <= choice < self._limits[slot]:
                        break
                    out[0, slot] = choice
                else:
                    return out
        elif type(action) in (int, np.int64) and 0 <= action < self.limit and not self.flat:
            out[0, 0] = action
            return out
        return self.to_choices(action)

    def from_choices(self, choices: Ints) -> Ints:
        """The inverse of `to_choices`, for a batch."""
        if self.flat:
            return np.asarray(np.ravel_multi_index(tuple(choices.T), self._grid))
        return choices if self.shape else choices[:, 0]

    def random_choices(self, rng: np.random.Generator, batch: tuple[int, ...]) -> Ints:
        same = len(set(self._grid)) == 1  # NumPy is faster with a single bound
        return rng.integers(self._grid[0] if same else self._grid, size=(*batch, len(self._grid)))

    def name(self, action: Any) -> str:
        choices = self.to_choices(action)[0].tolist()
        return " + ".join(self._protocol.choice_name(*pair) for pair in enumerate(choices))

    def masks(self, seen: Decoded) -> Bools:
        """False for actions that move no bit, in MaskablePPO's layout.

        Where no choice would move a bit, all are allowed, since a learner must pick one.
        """
        envs = len(seen.gains)
        slots = [np.empty((envs, count), dtype=bool) for count in self._grid]
        for slot, useful in enumerate(slots):
            _mark_useful(self._protocol, seen, slot, useful)
        if self.flat:
            joint = slots[0]
            for useful in slots[1:]:
                joint = (joint[:, :, None] | useful[:, None, :]).reshape(envs, -1)
            slots = [joint]
        return np.hstack([useful | ~useful.any(axis=1, keepdims=True) for useful in slots])


@kernel
def _all_below(choices: Ints, limits: tuple[int, ...]) -> bool:
    wrong = False
    for column in range(len(limits)):
        limit = np.uint64(limits[column])  # unsigned, so that a negative choice is too large
        for row in range(len(choices)):
            wrong |= bool(np.uint64(choices[row, column]) >= limit)
    return not wrong


@kernel
def _mark_useful(protocol: Protocol, seen: Decoded, slot: int, useful: Bools) -> None:
    for env in range(len(useful)):
        for choice in range(useful.shape[1]):
            gains, turn, queues = seen.gains[env], seen.turn[env], seen.queues[env]
            useful[env, choice] = moves_bits(protocol, gains, turn, slot, choice, queues)

"""Actions as users give them, and as one choice per slot for compiled code."""

from typing import Any

import gymnasium
import numpy as np

from relay_env.arrays import Bools, Ints
from relay_env.checks import refuse
from relay_env.jit import kernel
from relay_env.protocols import Protocol


class Actions:
    def __init__(self, protocol: Protocol, flat: bool) -> None:
        self._protocol = protocol
        self._grid = (protocol.choices,) * protocol.slots
        self.flat = flat and protocol.slots > 1  # whether one number stands for several choices
        self.shape = () if flat or protocol.slots == 1 else (protocol.slots,)
        self.limit = protocol.choices ** (protocol.slots if self.flat else 1)

    def space(self) -> gymnasium.Space:
        if self.shape:
            return gymnasium.spaces.MultiDiscrete(list(self._grid))
        return gymnasium.spaces.Discrete(self.limit)

    def to_choices(self, actions: Any, batch: tuple[int, ...] = ()) -> Ints:
        """Checked choices (envs, slots). Compiled code checks no bounds, so all must pass here."""
        try:
            array = np.asarray(actions)
        except ValueError:  # ragged
            array = np.empty(0)
        if array.dtype.kind in "iu" and array.shape == batch + self.shape:
            choices = array.astype(np.int64, order="C").reshape(-1, *self.shape or (1,))
            if _all_below(choices, self.limit):
                if self.flat:
                    return np.stack(np.unravel_index(choices[:, 0], self._grid), axis=1)
                return choices
        wanted = f"integers of shape {batch + self.shape}" if batch + self.shape else "an integer"
        raise refuse("action", actions, f"give {wanted} from 0 to {self.limit - 1}.")

    def to_single_choices(self, action: Any, out: Ints) -> Ints:
        """`to_choices` for one action, with a short cut for the usual forms of a valid one."""
        if self.shape:
            if (
                type(action) is np.ndarray
                and action.dtype is out.dtype
                and action.shape == self.shape
            ):
                for slot, choice in enumerate(action.tolist()):
                    if not 0 <= choice < self.limit:
                        break
                    out[0, slot] = choice
                else:
                    return out
        elif type(action) in (int, np.int64) and 0 <= action < self.limit and not self.flat:
            out[0, 0] = action
            return out
        return self.to_choices(action)

    def from_choices(self, choices: Ints) -> Ints:
        if self.flat:
            return np.asarray(np.ravel_multi_index(tuple(choices.T), self._grid))
        return choices if self.shape else choices[:, 0]

    def name(self, action: Any) -> str:
        choices = self.to_choices(action)[0].tolist()
        return " + ".join(self._protocol.choice_name(*pair) for pair in enumerate(choices))

    def masks(self, useful: Bools) -> Bools:
        """Masks in MaskablePPO's layout, from `useful` (envs, slots, choices)."""
        if self.flat:
            joint = useful[:, 0]
            for slot in range(1, len(self._grid)):
                joint = (joint[:, :, None] | useful[:, slot, None, :]).reshape(len(useful), -1)
            useful = joint[:, None]
        return (useful | ~useful.any(axis=2, keepdims=True)).reshape(len(useful), -1)


@kernel
def _all_below(choices: Ints, limit: int) -> bool:
    for choice in choices.flat:  # noqa: SIM110 (Numba cannot compile all() over a generator)
        if choice < 0 or choice >= limit:
            return False
    return True

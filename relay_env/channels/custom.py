"""A user's channel model, with its output checked before compiled code sees it."""

from typing import Any

import numpy as np

from relay_env.checks import InputError, import_named, refuse
from relay_env.numerics.arrays import Floats

_HIGHEST_GAIN = 1e100  # low enough that the SNR is finite at any allowed power


class Checked:
    """Wraps a user's model, given as an object, a class or "module:name"."""

    def __init__(self, model: Any) -> None:
        found = import_named("channel", model) if isinstance(model, str) else model
        if not hasattr(found, "draw"):
            raise refuse("channel", model, "it needs a draw(rng, mean_gains, shape, state) method.")
        try:
            self.model = found() if isinstance(found, type) else found
        except TypeError as error:
            raise refuse("channel", model, f"{error}. Name an instance instead.") from error

    def draw(
        self, rng: np.random.Generator, mean_gains: Floats, shape: tuple[int, int, int], state: Any
    ) -> tuple[Floats, Any]:
        result = self.model.draw(rng, mean_gains.copy(), shape, state)
        name = f"channel {type(self.model).__name__}"
        if not (isinstance(result, tuple) and len(result) == 2):
            raise InputError(f"{name}: draw() must return the pair (gains, state).")
        if np.iscomplexobj(result[0]):
            raise InputError(f"{name} returned complex values. Return the power gains |h|².")
        gains = np.array(result[0], dtype=np.float64, order="C")
        if gains.shape != shape:
            raise InputError(f"{name} returned gains of shape {gains.shape}, not {shape}.")
        if not ((gains >= 0) & (gains <= _HIGHEST_GAIN)).all():
            raise InputError(f"{name} returned a negative, infinite or NaN gain. Gains are linear.")
        return gains, result[1]

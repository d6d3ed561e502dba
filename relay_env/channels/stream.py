"""One episode's channels. They never depend on actions, so they are drawn ahead in blocks."""

from typing import Any, Protocol

import numpy as np

from relay_env.channels.base import Channel
from relay_env.channels.settings import ChannelSettings
from relay_env.numerics.arrays import Floats

MAX_GAINS_HELD = 2**26
_GAINS_PER_BLOCK = 2**15  # fits the processor's cache
_LONGEST_BLOCK = 256  # frames; more would slow short episodes


class Stream(Protocol):
    """An episode's random draws, a block of frames at a time."""

    def next_block(self) -> tuple[Floats, Floats]:
        """The draws (frames, envs, draws), true gains first, and the gains that are shown."""


class GainStream:
    """The gains from a channel model. Those that are shown lag by `csi_delay` frames."""

    def __init__(
        self,
        channel: Channel,
        scenario: ChannelSettings,
        shadowing: Floats,
        seeder: np.random.Generator,
    ) -> None:
        """`shadowing` (envs, links) has each copy's draws, in standard deviations."""
        envs = len(shadowing)
        self._factors = scenario.shadowing_factors(shadowing) if scenario.shadowing_db else None
        # With a generator of its own, an episode does not depend on how far the last one drew.
        self._rng = np.random.default_rng(seeder.integers(2**63, size=2))
        self._channel, self._means = channel, scenario.mean_gains
        self._state: Any = None
        self._shape = (envs, len(self._means))
        fitting = _GAINS_PER_BLOCK // (envs * (len(self._means) or 1))
        self._frames = max(min(fitting, _LONGEST_BLOCK), scenario.csi_delay, 1)
        self._past = self._draw(scenario.csi_delay) if scenario.csi_delay else None

    def next_block(self) -> tuple[Floats, Floats]:
        gains = self._draw(self._frames)
        if self._past is None:
            return gains, gains
        joined = np.concatenate([self._past, gains])
        self._past = joined[self._frames :]
        return gains, joined[: self._frames]

    def _draw(self, frames: int) -> Floats:
        shape = (frames, *self._shape)
        if not len(self._means):  # a system model need have no links
            return np.empty(shape)
        gains, self._state = self._channel.draw(self._rng, self._means, shape, self._state)
        return gains if self._factors is None else gains * self._factors

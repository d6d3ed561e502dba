"""Packets arrive whatever is scheduled, so like the gains they are drawn ahead."""

import numpy as np

from relay_env.channels.stream import Stream
from relay_env.numerics.arrays import Floats


class WithArrivals:
    """A stream of gains, with each user's UL and DL bits after them in each frame's draws."""

    def __init__(
        self, gains: Stream, mean_packets: Floats, packet_size: float, seeder: np.random.Generator
    ) -> None:
        self._gains, self._mean_packets, self._packet_size = gains, mean_packets, packet_size
        self._rng = np.random.default_rng(seeder.integers(2**63, size=2))

    def next_block(self) -> tuple[Floats, Floats]:
        gains, shown = self._gains.next_block()
        packets = self._rng.poisson(self._mean_packets, (*gains.shape[:2], len(self._mean_packets)))
        return np.concatenate([gains, packets * self._packet_size], axis=2), shown

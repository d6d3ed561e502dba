"""Packets arrive whatever is scheduled, so like the gains they are drawn ahead."""

import numpy as np

from relay_env.channels.stream import Stream
from relay_env.numerics.arrays import Floats
from relay_env.numerics.jit import kernel

# The table of the Poisson distribution has `_MOST_PACKETS` entries. Up to a mean of `_HIGHEST_MEAN`
# packets a frame, a count beyond the table has a probability below 2⁻³².
_MOST_PACKETS = 64
_HIGHEST_MEAN = 20
_WORDS = 2**32
_TILE = 64  # rows that are filled together, since a long inner loop is faster


class WithArrivals:
    """A stream of gains, with each user's UL and DL bits after them in each frame's draws.

    NumPy's Poisson draws cost more than the rest of a step, so small means use a table: a count
    is the number of thresholds that a random 32-bit word reaches.
    """

    def __init__(
        self, gains: Stream, mean_packets: Floats, packet_size: float, seeder: np.random.Generator
    ) -> None:
        self._gains, self._mean_packets, self._packet_size = gains, mean_packets, packet_size
        self._rng = np.random.default_rng(seeder.integers(2**63, size=2))
        self._thresholds = (
            _thresholds(mean_packets) if mean_packets.max() <= _HIGHEST_MEAN else None
        )

    def next_block(self) -> tuple[Floats, Floats]:
        gains, shown = self._gains.next_block()
        (frames, envs, links), queues = gains.shape, len(self._mean_packets)
        if self._thresholds is None:
            packets = self._rng.poisson(self._mean_packets, (frames, envs, queues))
            return np.concatenate([gains, packets * self._packet_size], axis=2), shown
        # Each raw draw has 64 bits, so it gives two 32-bit words. The number of words is even,
        # since every user has two source queues.
        words = self._rng.bit_generator.random_raw(frames * envs * queues // 2).view(np.uint32)
        packets, draws = np.zeros(words.shape, np.int32), np.empty((frames, envs, links + queues))
        _count(words.reshape(queues, -1), self._thresholds, packets.reshape(queues, -1))
        rows = draws.reshape(frames * envs, -1)
        _join(gains.reshape(len(rows), -1), packets.reshape(queues, -1), self._packet_size, rows)
        return draws, shown


def _thresholds(means: Floats) -> np.ndarray:
    """(queues, counts): the highest word that gives at most that many packets."""
    ratios = np.c_[np.exp(-means), means[:, None] / np.arange(1, _MOST_PACKETS)]
    at_most = np.ceil(ratios.cumprod(axis=1).cumsum(axis=1) * _WORDS).clip(1, _WORDS) - 1
    return np.ascontiguousarray(at_most[:, at_most.min(axis=0) < _WORDS - 1], dtype=np.uint32)


@kernel
def _count(words: np.ndarray, thresholds: np.ndarray, packets: np.ndarray) -> None:
    """Add to `packets` (queues, draws) how many of its queue's thresholds each word exceeds."""
    for queue in range(len(words)):
        own, counts = words[queue], packets[queue]
        for threshold in thresholds[queue]:
            for draw in range(len(own)):
                counts[draw] += np.int32(own[draw] > threshold)


@kernel
def _join(gains: Floats, packets: np.ndarray, packet_size: float, draws: Floats) -> None:
    """Fill each row of `draws` with its gains, followed by the bits that arrive for each queue."""
    links = gains.shape[1]
    for first in range(0, len(draws), _TILE):
        source, target = gains[first : first + _TILE], draws[first : first + _TILE]
        for link in range(links):
            for row in range(len(target)):
                target[row, link] = source[row, link]
        for queue in range(len(packets)):
            counts = packets[queue, first : first + _TILE]
            for row in range(len(target)):
                target[row, links + queue] = counts[row] * packet_size

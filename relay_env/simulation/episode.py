"""The state of a batch of environments that run in step, and how a frame changes it."""

import copy
from typing import Any, NamedTuple

import numpy as np

from relay_env.channels.stream import Stream
from relay_env.frame.observation import Decoded, write_observations
from relay_env.frame.protocol import Protocol, play
from relay_env.network import Network
from relay_env.numerics.arrays import Bools, Floats, Ints, Singles
from relay_env.numerics.jit import kernel, specialised

__all__ = ["Episode"]


OUTCOMES = 3  # numbers that a frame yields: the reward, and the pair `Outcome.delivered`
NO_COPIES = np.empty(0, dtype=np.int64)


class _Arrays(NamedTuple):
    """What a step reads and writes. Kernels take whole blocks, since slicing them is slow."""

    draws: Floats  # (frames, envs, draws): the block that holds the frame to play
    readings: Singles  # (frames, envs, links): the block that holds the frame after it
    queues: Floats


class Episode:
    """The queues and channels of one or more copies that started together.

    Channels do not depend on actions, so `stream` supplies them a block of frames at a time.
    """

    def __init__(self, network: Network, stream: Stream, queues: Floats, shadowing: Floats) -> None:
        self.shadowing = shadowing  # (envs, links), in standard deviations
        self._shown_means = shadowing.astype(np.float32) if network.scenario.show_means else None
        self.queues = np.ascontiguousarray(queues)  # (envs, *queue_shape)
        self.first_queues = network.public_queues(self.queues)[0]  # a view of the first copy's
        self.frame = 0  # frames played
        self._network, self._stream = network, stream
        self._protocol, self._turns = network.protocol, network.protocol.turns
        self._size = network.codec.size_without_means
        self._next_block()
        self.remember(None)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)  # pickling turned the view into a separate array
        self.first_queues = self._network.public_queues(self.queues)[0]

    @property
    def turn(self) -> int:
        return self.frame % self._turns

    @property
    def draws(self) -> Floats:
        """(envs, draws) of the frame about to be played."""
        return self._arrays.draws[self._row]

    @property
    def gains(self) -> Floats:
        """(envs, links): the true gains of the frame about to be played."""
        return self.draws[:, : self._protocol.links]

    def observe(self) -> Singles:
        readings = self._arrays.readings[self._row]
        return self._network.codec.encode(readings, self.queues, self.turn, self.shadowing)

    def masks(self) -> Bools:
        turns = np.full(len(self.queues), self.turn)
        shown = self._protocol.shown_draws(self.draws, self._shown[self._row])
        return self._network.masks_at(Decoded(shown, self.queues, turns))

    def copies_at(self, limit: float) -> Ints:
        """The indices of the copies that have played `limit` frames or more."""
        return np.arange(len(self.queues)) if self.frame >= limit else NO_COPIES

    def remember(self, choices: Ints | None) -> None:
        """Keep the frame about to be played, for rendering. None stands for the episode's start."""
        self._kept = self.frame, self.draws, self.queues.copy(), copy.copy(choices)

    def remembered(self, env: int) -> tuple[int, Floats, Floats, Ints | None]:
        """The kept frame's number, and one copy's draws, queues and choices in that frame."""
        frame, draws, queues, choices = self._kept
        return frame, draws[env], queues[env], None if choices is None else choices[env]

    def step(self, choices: Ints) -> tuple[Singles, Floats]:
        """Play checked choices (envs, slots). The outcomes have the shape (OUTCOMES, envs)."""
        observations = np.empty((len(choices), self._size), dtype=np.float32)
        outcomes = np.empty((OUTCOMES, len(choices)))
        choices = np.ascontiguousarray(choices)
        _step_all(self._protocol, *self._advance(), choices, observations, outcomes)
        if self._shown_means is not None:
            observations = np.concatenate([observations, self._shown_means], axis=1)
        return observations, outcomes

    def step_one(self, choices: Ints) -> tuple[Singles, tuple[float, float, float]]:
        """`step` for a batch of one, with no batch axis."""
        observation = np.empty(self._size, dtype=np.float32)
        arrays, row, turn = self._advance()
        outcome = _step_one(self._protocol, arrays, row, turn, choices, observation)
        if self._shown_means is not None:
            observation = np.concatenate([observation, self._shown_means[0]])
        return observation, outcome

    def _advance(self) -> tuple[_Arrays, int, int]:
        """Move on, and return the arrays, the row and the turn of the frame to play."""
        arrays, row, turn = self._arrays, self._row, self.frame % self._turns
        if row == self._last_row:
            self._next_block()
            arrays = _Arrays(arrays.draws, self._arrays.readings, self.queues)
        else:
            self._row += 1
        self.frame += 1
        return arrays, row, turn

    def _next_block(self) -> None:
        draws, self._shown = self._stream.next_block()
        readings = self._network.codec.link_readings(self._shown)
        self._arrays = _Arrays(np.ascontiguousarray(draws), readings, self.queues)
        self._row, self._last_row = 0, len(draws) - 1


@specialised
@kernel
def _step_one(
    protocol: Protocol, arrays: _Arrays, row: int, turn: int, choices: Ints, observation: Singles
) -> tuple[float, float, float]:
    """`_step_all` for one copy. It returns plain numbers, which is faster than filling an array."""
    draws, readings, queues = arrays
    outcome = play(protocol, draws[row, 0], turn, choices[0], queues[0])
    # After a block's last row comes the first row of the next block, which `readings` then holds.
    next_row = row + 1 if row + 1 < len(draws) else 0
    next_turn = turn + 1 if turn + 1 < queues.shape[1] else 0
    write_observations(protocol, readings[next_row], queues, next_turn, observation[None, :])
    return outcome.reward, outcome.delivered[0], outcome.delivered[1]


@specialised
@kernel
def _step_all(
    protocol: Protocol,
    arrays: _Arrays,
    row: int,
    turn: int,
    choices: Ints,
    observations: Singles,
    outcomes: Floats,
) -> None:
    """Play the frame in `row` for every copy, and write the next frame's observations."""
    draws, queues = arrays.draws[row], arrays.queues
    for env in range(len(queues)):
        outcome = play(protocol, draws[env], turn, choices[env], queues[env])
        outcomes[0, env] = outcome.reward
        outcomes[1, env], outcomes[2, env] = outcome.delivered
    next_row, next_turn = (row + 1) % len(arrays.draws), (turn + 1) % queues.shape[1]
    write_observations(protocol, arrays.readings[next_row], queues, next_turn, observations)

"""The state of a batch of environments that run in step, and how a frame changes it."""

from typing import Any, NamedTuple

import numpy as np

from relay_env.channels.stream import Stream
from relay_env.frame.observation import Decoded, write_observations
from relay_env.frame.protocol import Protocol, play
from relay_env.network import Network
from relay_env.numerics.arrays import Bools, Floats, Ints, Singles
from relay_env.numerics.jit import inlined, kernel, specialised

__all__ = ["Episode"]


OUTCOMES = 3  # of a frame: the reward, and the bits delivered each way


class _Arrays(NamedTuple):
    """What a step reads and writes. Kernels take whole blocks, since slicing them is slow."""

    draws: Floats  # (frames, envs, draws): the block that holds the frame to play
    readings: Singles  # (frames, envs, links): the block that holds the frame after it
    queues: Floats


class Episode:
    def __init__(self, network: Network, stream: Stream, queues: Floats) -> None:
        self.queues = np.ascontiguousarray(queues)  # (envs, *queue_shape)
        self.first_queues = network.public_queues(self.queues)[0]  # a view
        self.frame = 0  # frames played
        self._network, self._stream = network, stream
        self._protocol, self._turns = network.protocol, network.protocol.turns
        self._size = network.codec.size
        self._next_block()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)  # copying turns a view into an array of its own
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
        return self._network.codec.encode(self._arrays.readings[self._row], self.queues, self.turn)

    def masks(self) -> Bools:
        turns = np.full(len(self.queues), self.turn)
        return self._network.masks_at(Decoded(self._shown[self._row], self.queues, turns))

    def step(self, choices: Ints) -> tuple[Singles, Floats]:
        """Play checked choices (envs, slots). Outcomes are (3, envs): reward, UL and DL bits."""
        observations = np.empty((len(choices), self._size), dtype=np.float32)
        outcomes = np.empty((OUTCOMES, len(choices)))
        _step_all(
            self._protocol, *self._advance(), np.ascontiguousarray(choices), observations, outcomes
        )
        return observations, outcomes

    def step_one(self, choices: Ints) -> tuple[Singles, tuple[float, float, float]]:
        """`step` for a batch of one, with no batch axis."""
        observation = np.empty(self._size, dtype=np.float32)
        arrays, row, turn = self._advance()
        return observation, _step_one(self._protocol, arrays, row, turn, choices, observation)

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


@inlined
def _observe_next(
    protocol: Protocol, arrays: _Arrays, row: int, turn: int, observations: Singles
) -> None:
    next_row = row + 1 if row + 1 < len(arrays.draws) else 0
    next_turn = turn + 1 if turn + 1 < arrays.queues.shape[1] else 0  # a row of queues a turn
    write_observations(protocol, arrays.readings[next_row], arrays.queues, next_turn, observations)


@specialised
@kernel
def _step_one(
    protocol: Protocol, arrays: _Arrays, row: int, turn: int, choices: Ints, observation: Singles
) -> tuple[float, float, float]:
    outcome = play(protocol, arrays.draws[row, 0], turn, choices[0], arrays.queues[0])
    _observe_next(protocol, arrays, row, turn, observation[None, :])
    return outcome.reward, outcome.ul_delivered, outcome.dl_delivered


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
    draws, queues = arrays.draws[row], arrays.queues
    for env in range(len(queues)):
        outcome = play(protocol, draws[env], turn, choices[env], queues[env])
        outcomes[0, env], outcomes[1, env], outcomes[2, env], _ = outcome
    _observe_next(protocol, arrays, row, turn, observations)

"""The state of a batch of environments that run in step, and how a frame changes it."""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from relay_env.channels.stream import Stream
from relay_env.frame.observation import Decoded, write_observations
from relay_env.frame.protocol import Protocol, play
from relay_env.models.state.protocol import StateProtocol
from relay_env.network import Network
from relay_env.numerics.arrays import Bools, Floats, Ints, Singles
from relay_env.numerics.jit import kernel, specialised

__all__ = ["Episode"]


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
        self._protocol: Any = network.protocol
        self._turns = network.protocol.turns
        self._size, self._outcomes = network.codec.size_without_means, network.protocol.outcomes
        # A model with state is called once for each frame. Its masks and its step share that call.
        self._has_state, self._numbers = isinstance(self._protocol, StateProtocol), None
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
        if self._has_state and not self._network.scenario.csi_delay:
            return self._protocol.runner.allowed(self._model_numbers(), self.queues[:, 0])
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
        """Play checked choices (envs, slots). The outcomes have the shape (outcomes, envs)."""
        if self._has_state:
            return self._step_with_state(choices)
        observations = np.empty((len(choices), self._size), dtype=np.float32)
        outcomes = np.empty((self._outcomes, len(choices)))
        choices = np.ascontiguousarray(choices)
        _step_all(self._protocol, *self._advance(), choices, observations, outcomes)
        if self._shown_means is not None:
            observations = np.concatenate([observations, self._shown_means], axis=1)
        return observations, outcomes

    def step_one(self, choices: Ints) -> tuple[Singles, Sequence[float]]:
        """`step` for a batch of one, with no batch axis."""
        if self._has_state:
            observations, outcomes = self._step_with_state(choices)
            return observations[0], outcomes.ravel().tolist()
        observation = np.empty(self._size, dtype=np.float32)
        arrays, row, turn = self._advance()
        outcome = _step_one(self._protocol, arrays, row, turn, choices, observation)
        if self._shown_means is not None:
            observation = np.concatenate([observation, self._shown_means[0]])
        return observation, outcome

    def _model_numbers(self) -> Any:
        if self._numbers is None:
            self._numbers = self._protocol.runner.numbers(self.gains, self.queues[:, 0])
        return self._numbers

    def _step_with_state(self, choices: Ints) -> tuple[Singles, Floats]:
        states = self.queues[:, 0].copy()  # so that an error in the model changes nothing
        numbers, made = self._model_numbers(), choices[:, 0].copy()
        outcomes = self._protocol.play_all(numbers, self.draws, made, states)
        self.queues[:, 0], self._numbers = states, None
        self._advance()
        observations = np.empty((len(choices), self._size), dtype=np.float32)
        _observe(self._protocol, self._arrays.readings[self._row], self.queues, 0, observations)
        if self._shown_means is not None:
            observations = np.concatenate([observations, self._shown_means], axis=1)
        return observations, outcomes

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
def _observe(
    protocol: Protocol, readings: Singles, queues: Floats, turn: int, out: Singles
) -> None:
    write_observations(protocol, readings, queues, turn, out)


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

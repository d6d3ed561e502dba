"""The state of a batch of environments that run in step, and how a frame changes it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from relay_env import checks
from relay_env.arrays import Bools, Floats, Ints, Singles
from relay_env.buffers import play_frame
from relay_env.jit import kernel
from relay_env.network import Network
from relay_env.observation import Decoded, write_observations
from relay_env.protocols import Protocol
from relay_env.stream import Stream


class Episode:
    def __init__(self, network: Network, stream: Stream, queues: Floats) -> None:
        self.queues = queues  # (envs, turns, 2)
        self.frame = 0  # frames played
        self._network = network
        self._protocol, self._turns = network.protocol, network.protocol.turns
        self._size = network.codec.size
        self._stream = stream
        self._next_block()

    @property
    def turn(self) -> int:
        return self.frame % self._turns

    @property
    def gains(self) -> Floats:
        """(envs, links): the true gains of the frame about to be played."""
        return self._gains[self._row]

    def observe(self) -> Singles:
        return self._network.codec.encode(self._readings[self._row], self.queues, self.turn)

    def masks(self) -> Bools:
        turns = np.full(len(self.queues), self.turn)
        return self._network.masks_at(Decoded(self._shown[self._row], self.queues, turns))

    def step(self, choices: Ints) -> tuple[Singles, Floats]:
        """Play checked choices (envs, slots). Outcomes are (3, envs): reward, UL and DL bits."""
        observations = np.empty((len(choices), self._size), dtype=np.float32)
        outcomes = np.empty((3, len(choices)))
        gains, row, frame = self._advance()
        turn, readings = frame % self._turns, self._readings[self._row]
        _step_all(
            self._protocol, gains[row], readings, turn, choices, self.queues, observations, outcomes
        )
        return observations, outcomes

    def step_one(self, choices: Ints) -> tuple[Singles, tuple[float, float, float]]:
        """`step` for a batch of one. It passes whole blocks, since slicing them is slow."""
        observation = np.empty(self._size, dtype=np.float32)
        gains, row, frame = self._advance()
        return observation, _step_one(
            self._protocol,
            gains,
            row,
            self._readings,
            self._row,
            frame,
            choices,
            self.queues,
            observation,
        )

    def _advance(self) -> tuple[Floats, int, int]:
        """Move on, and return the block, the row and the number of the frame to play."""
        played = self._gains, self._row, self.frame
        if self._row + 1 == len(self._gains):
            self._next_block()
        else:
            self._row += 1
        self.frame += 1
        return played

    def _next_block(self) -> None:
        self._gains, self._shown = self._stream.next_block()
        self._readings = self._network.codec.link_readings(self._shown)
        self._row = 0


def starting_queues(network: Network, envs: int, options: Mapping[str, Any] | None) -> Floats:
    """Empty buffers, or the levels that `options["queues"]` asks for."""
    queues = np.zeros((envs, network.protocol.turns, 2))
    if options and options.get("queues") is not None:
        sizes = [network.scenario.ul_buffer, network.scenario.dl_buffer]
        try:
            network.public_queues(queues)[...] = options["queues"]
        except (TypeError, ValueError):
            queues[...] = np.nan
        if not (np.isfinite(queues) & (queues >= 0) & (queues <= sizes)).all():
            remedy = f"give levels shaped like env.unwrapped.queues, from 0 to {sizes}."
            raise checks.refuse("queues", options["queues"], remedy)
    return queues


@kernel
def _step_one(
    protocol: Protocol,
    gains: Floats,
    row: int,
    readings: Singles,
    next_row: int,
    frame: int,
    choices: Ints,
    queues: Floats,
    observation: Singles,
) -> tuple[float, float, float]:
    turns = queues.shape[1]
    outcome = play_frame(protocol, gains[row, 0], frame % turns, choices[0], queues[0])
    write_observations(
        protocol, readings[next_row], queues, (frame + 1) % turns, observation[None, :]
    )
    return outcome


@kernel
def _step_all(
    protocol: Protocol,
    gains: Floats,
    next_readings: Singles,
    turn: int,
    choices: Ints,
    queues: Floats,
    observations: Singles,
    outcomes: Floats,
) -> None:
    for env in range(len(queues)):
        outcome = play_frame(protocol, gains[env], turn, choices[env], queues[env])
        outcomes[0, env], outcomes[1, env], outcomes[2, env] = outcome
    write_observations(protocol, next_readings, queues, (turn + 1) % queues.shape[1], observations)

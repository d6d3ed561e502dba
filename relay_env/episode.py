"""The state of a batch of environments that run in step, and how a frame changes it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from relay_env import checks
from relay_env.arrays import Bools, Floats, Ints, Singles
from relay_env.buffers import play_frame
from relay_env.channels import Channel
from relay_env.jit import inlined, kernel
from relay_env.network import Network
from relay_env.observation import Decoded, write_observation
from relay_env.protocols import Protocol
from relay_env.stream import GainStream


class Episode:
    def __init__(
        self, network: Network, channel: Channel, queues: Floats, seeder: np.random.Generator
    ) -> None:
        self.queues = queues  # (envs, turns, 2)
        self.frame = 0  # frames played
        self._network = network
        self._protocol, self._turns = network.protocol, network.protocol.turns
        self._scale, self._size = network.codec.scale, network.codec.size
        self._stream = GainStream(channel, network.scenario, len(queues), seeder)
        self._next_block()

    @property
    def turn(self) -> int:
        return self.frame % self._turns

    @property
    def gains(self) -> Floats:
        """(envs, links): the true gains of the frame about to be played."""
        return self._gains[self._row]

    def observe(self) -> Singles:
        return self._network.codec.encode(self._capacities[self._row], self.queues, self.turn)

    def masks(self) -> Bools:
        turns = np.full(len(self.queues), self.turn)
        return self._network.masks_at(Decoded(self._shown[self._row], self.queues, turns))

    def step(self, choices: Ints) -> tuple[Singles, Floats]:
        """Play checked choices (envs, slots). Outcomes are (3, envs): reward, UL and DL bits."""
        observations = np.empty((len(choices), self._size), dtype=np.float32)
        outcomes = np.empty((3, len(choices)))
        _step_all(*self._advance(), choices, self.queues, observations, outcomes)
        return observations, outcomes

    def step_one(self, choices: Ints) -> tuple[Singles, tuple[float, float, float]]:
        """`step` for a batch of one, with Python floats."""
        observation = np.empty(self._size, dtype=np.float32)
        return observation, _step_one(*self._advance(), choices, self.queues, observation)

    def _advance(self) -> tuple[Protocol, Floats, Floats, Singles, int]:
        gains, turn = self._gains[self._row], self.frame % self._turns
        if self._row + 1 == len(self._gains):
            self._next_block()
        else:
            self._row += 1
        self.frame += 1
        return self._protocol, self._scale, gains, self._capacities[self._row], turn

    def _next_block(self) -> None:
        self._gains, self._shown = self._stream.next_block()
        self._capacities = self._network.codec.capacities(self._shown)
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


@inlined
def _step(
    protocol: Protocol,
    scale: Floats,
    gains: Floats,
    next_capacities: Singles,
    turn: int,
    choices: Ints,
    queues: Floats,
    observation: Singles,
) -> tuple[float, float, float]:
    outcome = play_frame(protocol, gains, turn, choices, queues)
    next_turn = turn + 1 if turn + 1 < len(queues) else 0
    write_observation(protocol, scale, next_capacities, queues, next_turn, observation)
    return outcome


@kernel
def _step_one(
    protocol: Protocol,
    scale: Floats,
    gains: Floats,
    capacities: Singles,
    turn: int,
    choices: Ints,
    queues: Floats,
    observation: Singles,
) -> tuple[float, float, float]:
    return _step(protocol, scale, gains[0], capacities[0], turn, choices[0], queues[0], observation)


@kernel
def _step_all(
    protocol: Protocol,
    scale: Floats,
    gains: Floats,
    capacities: Singles,
    turn: int,
    choices: Ints,
    queues: Floats,
    observations: Singles,
    outcomes: Floats,
) -> None:
    for i in range(len(queues)):
        outcomes[0, i], outcomes[1, i], outcomes[2, i] = _step(
            protocol, scale, gains[i], capacities[i], turn, choices[i], queues[i], observations[i]
        )
